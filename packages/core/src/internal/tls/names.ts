/** The names of subjects and issuers, read and compared as OpenSSL does. */
import { encodeHex } from "#effect/encodings"
import { toText } from "../input/bytes.js"
import { dotted, type Element, elements, malformed, members, oid, unsigned } from "./der.js"

export interface Name {
  /** Equal for two names that differ only in their types of string, in ASCII case, or in runs of spaces. */
  readonly key: string
  readonly text: string
  readonly commonNames: ReadonlyArray<string>
}

const commonName = "550403"
const labels = new Map([
  [commonName, "CN"],
  ["550404", "SN"],
  ["550405", "serialNumber"],
  ["550406", "C"],
  ["550407", "L"],
  ["550408", "ST"],
  ["550409", "street"],
  ["55040a", "O"],
  ["55040b", "OU"],
  ["55040c", "title"],
  ["55040d", "description"],
  ["55040f", "businessCategory"],
  ["550411", "postalCode"],
  ["550429", "name"],
  ["55042a", "GN"],
  ["55042b", "initials"],
  ["55042c", "generationQualifier"],
  ["55042e", "dnQualifier"],
  ["550441", "pseudonym"],
  ["550461", "organizationIdentifier"],
  ["0992268993f22c640101", "UID"],
  ["0992268993f22c640119", "DC"],
  ["2a864886f70d010901", "emailAddress"],
  ["2a864886f70d010902", "unstructuredName"],
  ["2b0601040182373c020101", "jurisdictionL"],
  ["2b0601040182373c020102", "jurisdictionST"],
  ["2b0601040182373c020103", "jurisdictionC"]
])

const utf8String = 12
/** The bytes of a character in PrintableString, TeletexString, IA5String, VisibleString, UniversalString, BMPString. */
const widths = new Map([[19, 1], [20, 1], [22, 1], [26, 1], [28, 4], [30, 2]])

/** Characters of a fixed width. With one byte each they are Latin-1. */
export const characters = (bytes: Uint8Array, width: number = 1): string => {
  let text = ""
  for (let at = 0; at < bytes.length; at += width) {
    const code = width === 1 ? bytes[at] ?? 0 : unsigned(bytes.subarray(at, at + width))
    text += code > 0x10ffff ? malformed() : String.fromCodePoint(code)
  }
  return text
}

export const lowerAscii = (text: string): string => text.replace(/[A-Z]/g, (letter) => letter.toLowerCase())

/** RFC 4514 section 2.4, so that a value can pass neither for another attribute nor for another line of a log. */
const escape = (value: string): string =>
  value.replace(/[\\,+"<>;=]/g, "\\$&").replace(/\p{Cc}/gu, (c) => `\\${c.charCodeAt(0).toString(16).padStart(2, "0")}`)

const readAttribute = (attribute: Element): { type: string; value: string; key: string; text: string } => {
  const [id, { body, tag, whole } = malformed()] = members(attribute)
  const type = oid(id)
  const value = tag === utf8String ? toText(body) : characters(body, widths.get(tag))
  const folded = tag === utf8String || widths.has(tag)
    ? JSON.stringify(lowerAscii(value).replace(/[\t-\r ]+/g, " ").replace(/^ | $/g, ""))
    : encodeHex(whole)
  return { type, value, key: `${type}=${folded}`, text: `${labels.get(type) ?? dotted(id)}=${escape(value)}` }
}

export const readName = (element: Element | undefined): Name => {
  const sets = members(element).map((set) => elements(set.body).map(readAttribute)).filter(({ length }) => length > 0)
  return {
    key: sets.map((set) => set.map(({ key }) => key).sort().join("+")).join(),
    text: sets.map((set) => set.map(({ text }) => text).join(" + ")).join(", "),
    commonNames: sets.flat().filter(({ type }) => type === commonName).map(({ value }) => value)
  }
}
