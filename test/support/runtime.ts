/** Which runtime the tests run on. Where one cannot do a thing, assert what it does instead. */
export { runtime } from "../../packages/node/src/internal/runtime.js"
