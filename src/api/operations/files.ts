import type { Descriptions } from "../operation.js";

export const files = {};

export const fileDescriptions: Descriptions = {};
