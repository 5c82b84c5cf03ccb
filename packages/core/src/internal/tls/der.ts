/** As much of DER (X.690) and PEM (RFC 7468) as certificates need. */
import { decodeBase64, encodeBase64, encodeHex } from "#effect/encodings"
import * as Result from "#effect/Result"
import { concat } from "../input/bytes.js"

export interface Element {
  readonly tag: number
  readonly body: Uint8Array
  /** The element with its tag and length. */
  readonly whole: Uint8Array
}

export const Tag = { boolean: 1, integer: 2, bits: 3, octets: 4, oid: 6, utcTime: 23, time: 24, sequence: 48 } as const

class Malformed extends Error {}

/** Abandons the enclosing `decoding`. */
export const malformed = (): never => {
  throw new Malformed()
}

/** The result of `decode`, or `undefined` if its input is malformed. */
export const decoding = <A>(decode: () => A): A | undefined => {
  try {
    return decode()
  } catch (error) {
    if (error instanceof Malformed) return undefined
    throw error
  }
}

/** Bytes as one unsigned number, most significant first. */
export const unsigned = (bytes: Uint8Array): number => bytes.reduce((total, byte) => total * 256 + byte, 0)

/** How deep elements of indefinite length, and strings in pieces, may lie inside each other. */
const deepest = 16

const elementAt = (bytes: Uint8Array, start: number, depth: number): Element => {
  const tag = bytes[start] ?? malformed()
  const first = bytes[start + 1] ?? malformed()
  if ((tag & 0x1f) === 0x1f || depth > deepest) malformed()
  const body = start + 2 + (first < 0x80 ? 0 : first - 0x80)
  let end = body + (first < 0x80 ? first : unsigned(bytes.subarray(start + 2, body)))
  if (end > bytes.length) malformed()
  if (first !== 0x80) return { tag, body: bytes.subarray(body, end), whole: bytes.subarray(start, end) }
  // BER's indefinite length, which OpenSSL takes and some programs write: members, and then two zeros.
  while (bytes[end] !== 0 || bytes[end + 1] !== 0) end += elementAt(bytes, end, depth + 1).whole.length
  return { tag, body: bytes.subarray(body, end), whole: bytes.subarray(start, end + 2) }
}

/** The elements that fill `bytes`. */
export const elements = (bytes: Uint8Array): Array<Element> => {
  const all: Array<Element> = []
  for (let start = 0; start < bytes.length;) {
    const element = elementAt(bytes, start, 0)
    all.push(element)
    start += element.whole.length
  }
  return all
}

/** A string of bytes, which BER may give in pieces. */
export const octets = (element: Element | undefined, depth: number = 0): Uint8Array => {
  const { body, tag } = element !== undefined && depth <= deepest ? element : malformed()
  return (tag & 0x20) === 0 ? body : concat(elements(body).map((piece) => octets(piece, depth + 1)))
}

export const sameBytes = (a: Uint8Array, b: Uint8Array): boolean => {
  if (a.length !== b.length) return false
  for (let i = a.length - 1; i >= 0; i--) if (a[i] !== b[i]) return false
  return true
}

/** The body of an element that must be there, with this tag. */
export const bodyOf = (element: Element | undefined, tag: number): Uint8Array =>
  element?.tag === tag ? element.body : malformed()

/** The members of a sequence. */
export const members = (element: Element | undefined): Array<Element> => elements(bodyOf(element, Tag.sequence))

/** The members of the one sequence that fills `bytes`. */
export const sequence = (bytes: Uint8Array): Array<Element> => {
  const [only, ...rest] = elements(bytes)
  return rest.length === 0 ? members(only) : malformed()
}

/** An object identifier, as the hexadecimal of its encoding. */
export const oid = (element: Element | undefined): string => encodeHex(bodyOf(element, Tag.oid))

/** An object identifier as people write it, such as `2.5.4.3`. */
export const dotted = (element: Element | undefined): string => {
  const arcs: Array<bigint> = []
  let arc = 0n
  for (const byte of bodyOf(element, Tag.oid).subarray(0, 128)) {
    arc = arc << 7n | BigInt(byte & 0x7f)
    if (byte >= 0x80) continue
    const first = arc < 80n ? arc / 40n : 2n
    arcs.push(...arcs.length === 0 ? [first, arc - 40n * first] : [arc])
    arc = 0n
  }
  return arcs.join(".")
}

/** The contents of each block whose label has this pattern, or `undefined` if one is damaged. Other text is passed over. */
export const pemBlocks = (text: string, label: string): Array<Uint8Array> | undefined =>
  decoding(() =>
    text.split(new RegExp(`-----BEGIN ${label}-----`)).slice(1).map((block) => {
      const end = block.search(`-----END ${label}-----`)
      if (end < 0) malformed()
      return Result.getOrElse(decodeBase64(block.slice(0, end).replace(/\s|\\[rn]/g, "")), malformed)
    })
  )

export const toPem = (der: Uint8Array, label: string): string =>
  `-----BEGIN ${label}-----\n${encodeBase64(der).replace(/.{1,64}/g, "$&\n")}-----END ${label}-----\n`
