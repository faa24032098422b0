import type { Descriptions } from "../operation.js";

export const posts = {};

export const postDescriptions: Descriptions = {};
