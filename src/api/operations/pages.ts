import type { Descriptions } from "../operation.js";

export const pages = {};

export const pageDescriptions: Descriptions = {};
