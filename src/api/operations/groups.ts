import type { Descriptions } from "../operation.js";

export const groups = {};

export const groupDescriptions: Descriptions = {};
