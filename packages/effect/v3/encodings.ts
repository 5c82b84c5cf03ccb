export { decodeBase64, encodeBase64, encodeHex } from "effect/Encoding"
