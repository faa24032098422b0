/** assembly/sntrup.ts as WebAssembly, in base64. assembly/build.js writes the module. */
export declare const binary: string;
