/** `effect-sockets/node` on Effect 3. */
export * from "../../../../../node/src/index.js"
export * as NodeHttp from "./NodeHttp.js"
