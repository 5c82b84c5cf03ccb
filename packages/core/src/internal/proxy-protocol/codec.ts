/** What the two versions of the PROXY header have in common. */
import * as Address from "../../Address.js"
import type { Header } from "../../ProxyProtocol.js"

export type Found =
  | { readonly _tag: "Header"; readonly header: Header; readonly length: number }
  | { readonly _tag: "Incomplete" }
  | { readonly _tag: "Malformed"; readonly detail: string }
  | { readonly _tag: "TooLarge"; readonly size: number; readonly maxSize: number }

export const incomplete: Found = { _tag: "Incomplete" }

export const malformed = (detail: string): Found => ({ _tag: "Malformed", detail })

/** A header that names no client. */
export const anonymous = (version: 1 | 2, length: number): Found => ({
  _tag: "Header",
  header: { version, remoteAddress: undefined, localAddress: undefined, type: "stream", fields: [] },
  length
})

/** Whether the bytes agree with the signature, as far as both go. */
export const mayStartWith = (bytes: Uint8Array, signature: Uint8Array): boolean =>
  signature.every((byte, index) => index >= bytes.length || bytes[index] === byte)

const asIpv6 = ({ bytes, port }: Address.Inet): Address.Inet =>
  Address.unsafeInet(bytes.length === 4 ? Uint8Array.of(0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 255, 255, ...bytes) : bytes, port)

/** A header has one family for both addresses, and no room for a zone. */
export const inOneFamily = (one: Address.Inet, other: Address.Inet): readonly [Address.Inet, Address.Inet] =>
  one.family === "ipv4" && other.family === "ipv4" ? [one, other] : [asIpv6(one), asIpv6(other)]
