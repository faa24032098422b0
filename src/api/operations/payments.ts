import type { Descriptions } from "../operation.js";

export const payments = {};

export const paymentDescriptions: Descriptions = {};
