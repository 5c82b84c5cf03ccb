/** As much of DER (X.690) and PEM (RFC 7468) as certificates need. */
import { decodeBase64, encodeBase64, encodeHex } from "#effect/encodings"
import * as Result from "#effect/Result"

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

/** The elements that fill `bytes`. */
export const elements = (bytes: Uint8Array): Array<Element> => {
  const all: Array<Element> = []
  for (let start = 0; start < bytes.length;) {
    const tag = bytes[start] ?? malformed()
    const first = bytes[start + 1] ?? malformed()
    if ((tag & 0x1f) === 0x1f || first === 0x80 || first > 0x84) malformed()
    const body = start + 2 + (first < 0x80 ? 0 : first - 0x80)
    const end = body + (first < 0x80 ? first : unsigned(bytes.subarray(start + 2, body)))
    if (end > bytes.length) malformed()
    all.push({ tag, body: bytes.subarray(body, end), whole: bytes.subarray(start, end) })
    start = end
  }
  return all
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

/** The contents of each block with this label, or `undefined` if one is damaged. Other text is passed over. */
export const pemBlocks = (text: string, label: string): Array<Uint8Array> | undefined =>
  decoding(() =>
    text.split(`-----BEGIN ${label}-----`).slice(1).map((block) => {
      const end = block.indexOf(`-----END ${label}-----`)
      if (end < 0) malformed()
      return Result.getOrElse(decodeBase64(block.slice(0, end).replace(/\s|\\[rn]/g, "")), malformed)
    })
  )

export const toPem = (der: Uint8Array, label: string): string =>
  `-----BEGIN ${label}-----\n${encodeBase64(der).replace(/.{1,64}/g, "$&\n")}-----END ${label}-----\n`
