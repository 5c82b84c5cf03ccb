/** The fields that certificates and revocation lists have in common (RFC 5280). */
import { encodeHex } from "#effect/encodings"
import { bodyOf, type Element, elements, malformed, members, oid, sequence, Tag, unsigned } from "./der.js"
import { characters, readName } from "./names.js"

export const readTime = (element: Element | undefined): number => {
  const text = characters(element?.tag === Tag.utcTime ? element.body : bodyOf(element, Tag.time))
  const full = element?.tag === Tag.time ? text : `${text < "50" ? "20" : "19"}${text}`
  const form = /^(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)Z$/
  const time = form.test(full) ? Date.parse(full.replace(form, "$1-$2-$3T$4:$5:$6Z")) : NaN
  return Number.isNaN(time) ? malformed() : time
}

/** In upper-case hexadecimal. A negative one, which the standard forbids and some authorities issue, has a sign. */
export const readSerial = (body: Uint8Array): string => {
  const isNegative = (body[0] ?? 0) >= 0x80
  const digits = isNegative ? ((1n << BigInt(8 * body.length)) - BigInt(`0x${encodeHex(body)}`)).toString(16) : ""
  return isNegative
    ? `-${digits.length % 2 === 0 ? "" : "0"}${digits}`.toUpperCase()
    : encodeHex(body).replace(/^(00)+(?=.)/, "").toUpperCase()
}

export const isTrue = (element: Element | undefined): boolean =>
  element?.tag === Tag.boolean && unsigned(element.body) !== 0

export interface Extension {
  readonly id: string
  readonly isCritical: boolean
  readonly value: Uint8Array
}

export const readExtensions = (list: ReadonlyArray<Element>): Array<Extension> =>
  list.map(members).map((parts) => ({
    id: oid(parts[0]),
    isCritical: isTrue(parts[1]),
    value: bodyOf(parts.at(-1), Tag.octets)
  }))

/** Which of the certificates with an issuer's name is meant. Each part is optional. */
export interface AuthorityKey {
  readonly keyId: string | undefined
  /** The key of the name of that certificate's own issuer. */
  readonly issuer: string | undefined
  readonly serialNumber: string | undefined
}

export const authorityKeyId = "551d23"
const directoryName = 0xa4

export const readAuthorityKey = (extensions: ReadonlyArray<Extension>): AuthorityKey => {
  const value = extensions.find(({ id }) => id === authorityKeyId)?.value
  const parts = value === undefined ? [] : sequence(value)
  const [keyId, names, serial] = [0x80, 0xa1, 0x82].map((wanted) => parts.find(({ tag }) => tag === wanted)?.body)
  const issuer = names && elements(names).find(({ tag }) => tag === directoryName)
  return {
    keyId: keyId && encodeHex(keyId),
    issuer: issuer && readName(elements(issuer.body)[0]).key,
    serialNumber: serial && readSerial(serial)
  }
}

/** The names in a distribution point, each as a key, or `undefined` if it has none. */
export const readPointNames = (point: ReadonlyArray<Element>): Array<string> | undefined => {
  const name = point.find(({ tag }) => tag === 0xa0)
  if (name === undefined) return undefined
  const [choice = malformed()] = elements(name.body)
  return (choice.tag === 0xa0 ? elements(choice.body) : [choice]).map(({ body, tag, whole }) =>
    tag === directoryName ? readName(elements(body)[0]).key : encodeHex(whole)
  )
}
