/** Certificates (RFC 5280), as plain data. No signature is checked here. */
import { encodeHex } from "#effect/encodings"
import { toText } from "../input/bytes.js"
import { formatIp } from "../input/ip.js"
import { bodyOf, decoding, type Element, elements, malformed, members, oid, sequence, Tag, unsigned } from "./der.js"

export interface Name {
  /** Equal for two names that are encoded alike. */
  readonly key: string
  readonly text: string
  readonly commonName: string | undefined
}

export interface X509 {
  readonly der: Uint8Array
  readonly serialNumber: string
  readonly subject: Name
  readonly issuer: Name
  readonly notBefore: number
  readonly notAfter: number
  readonly publicKey: Uint8Array
  readonly dnsNames: ReadonlyArray<string>
  readonly ipAddresses: ReadonlyArray<string>
  readonly uris: ReadonlyArray<string>
  /** Its subject is its issuer. That alone does not show who signed it. */
  readonly isSelfIssued: boolean
  /** It is of version 1, which has no extensions, and so cannot say whether it is an authority. */
  readonly isLegacy: boolean
  /** Whether it says that it may sign certificates. */
  readonly isAuthority: boolean
  /** How many intermediates may stand below it. */
  readonly pathLength: number
  /** The sides of a connection that its extended key usage allows. */
  readonly sides: { readonly client: boolean; readonly server: boolean }
  /** Whether its key usage allows a handshake. */
  readonly canHandshake: boolean
  readonly hasWeakKey: boolean
  /** Its issuer signed a digest that is not known to resist collisions. */
  readonly hasWeakSignature: boolean
  /** It has a constraint, or a critical extension, that is not read here. */
  readonly isOpaque: boolean
}

const commonName = "550403"
const attributeLabels = new Map([
  [commonName, "CN"],
  ["550405", "serialNumber"],
  ["550406", "C"],
  ["550407", "L"],
  ["550408", "ST"],
  ["55040a", "O"],
  ["55040b", "OU"],
  ["0992268993f22c640101", "UID"],
  ["0992268993f22c640119", "DC"],
  ["2a864886f70d010901", "emailAddress"]
])

const Extension = {
  keyUsage: "551d0f",
  altNames: "551d11",
  basicConstraints: "551d13",
  nameConstraints: "551d1e",
  policies: "551d20",
  extendedKeyUsage: "551d25"
} as const
const known: ReadonlyArray<string> = Object.values(Extension)

const serverAuth = "2b06010505070301"
const clientAuth = "2b06010505070302"
const certificateSigning = 0x04
/** digitalSignature, keyEncipherment and keyAgreement. */
const handshakeUsages = 0xa8

/** RSA and ECDSA over SHA-2, Ed25519 and Ed448, and NIST's arc, which has those over SHA-3 and ML-DSA. */
const strongSignature = /^(2a864886f70d0101(0[b-f]|10)|2a8648ce3d04030[1-4]|2b657[01]|6086480165030403..)$/
const pssSignature = "2a864886f70d01010a"
/** NIST's arc of SHA-2 and SHA-3. */
const strongDigest = /^6086480165030402..$/
const rsaKey = /^2a864886f70d01010[1a]$/
const ellipticKey = "2a8648ce3d0201"
const dsaKey = "2a8648ce380401"

const bmpString = 30
const utf16 = new TextDecoder("utf-16be")

/** RFC 4514 section 2.4, so that a value can pass neither for another attribute nor for another line of a log. */
const escape = (value: string): string =>
  value.replace(/[\\,+"<>;=]/g, "\\$&").replace(/\p{Cc}/gu, (c) => `\\${c.charCodeAt(0).toString(16).padStart(2, "0")}`)

const readName = (element: Element | undefined): Name => {
  const attributes = members(element).flatMap((set) => elements(set.body)).map((attribute) => {
    const [type, value = malformed()] = members(attribute)
    return { type: oid(type), value: value.tag === bmpString ? utf16.decode(value.body) : toText(value.body) }
  })
  return {
    key: encodeHex(bodyOf(element, Tag.sequence)),
    text: attributes.map(({ type, value }) => `${attributeLabels.get(type) ?? `#${type}`}=${escape(value)}`).join(", "),
    commonName: attributes.findLast(({ type }) => type === commonName)?.value
  }
}

const readTime = (element: Element | undefined): number => {
  const text = toText(element?.tag === Tag.utcTime ? element.body : bodyOf(element, Tag.time))
  const full = element?.tag === Tag.time ? text : `${text < "50" ? "20" : "19"}${text}`
  const form = /^(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)Z$/
  const time = form.test(full) ? Date.parse(full.replace(form, "$1-$2-$3T$4:$5:$6Z")) : NaN
  return Number.isNaN(time) ? malformed() : time
}

const readSerial = (element: Element | undefined): string =>
  encodeHex(bodyOf(element, Tag.integer)).replace(/^(00)+(?=.)/, "").toUpperCase()

/** Under 2048 bits of RSA or 224 of a curve, or DSA. */
const isWeakKey = (info: Element | undefined): boolean => {
  const [algorithm, bits] = members(info)
  const kind = oid(members(algorithm)[0])
  const key = bodyOf(bits, Tag.bits).subarray(1)
  if (kind === ellipticKey) return (key.length - 1) / (key[0] === 2 || key[0] === 3 ? 1 : 2) < 224 / 8
  if (!rsaKey.test(kind)) return kind === dsaKey
  const modulus = bodyOf(sequence(key)[0], Tag.integer)
  return modulus.length - (modulus[0] === 0 ? 1 : 0) < 2048 / 8
}

const isWeakSignature = (algorithm: Element | undefined): boolean => {
  const [id, parameters] = members(algorithm)
  if (oid(id) !== pssSignature) return !strongSignature.test(oid(id))
  // RFC 4055 section 3.1: with no digest named, it is SHA-1.
  const digest = members(parameters).find(({ tag }) => tag === 0xa0)
  return digest === undefined || !strongDigest.test(oid(sequence(digest.body)[0]))
}

const isTrue = (element: Element | undefined): boolean => element?.tag === Tag.boolean && unsigned(element.body) !== 0

const readExtensions = (wrapper: Element | undefined): Map<string, { critical: boolean; value: Uint8Array }> => {
  const all = (wrapper === undefined ? [] : sequence(wrapper.body)).map(members)
  const byId = new Map(
    all.map((parts) => [oid(parts[0]), { critical: isTrue(parts[1]), value: bodyOf(parts.at(-1), Tag.octets) }])
  )
  return byId.size === all.length ? byId : malformed()
}

export const parseCertificate = (der: Uint8Array): X509 | undefined =>
  decoding(() => {
    const fields = members(sequence(der)[0])
    const hasVersion = fields[0]?.tag === 0xa0
    const [serial, algorithm, issuerName, validity, subjectName, publicKey = malformed(), ...optional] = fields.slice(
      hasVersion ? 1 : 0
    )
    const [subject, issuer] = [readName(subjectName), readName(issuerName)]
    const [notBefore, notAfter] = members(validity)
    const extensions = readExtensions(optional.find(({ tag }) => tag === 0xa3))
    const list = (id: string): Array<Element> | undefined => {
      const extension = extensions.get(id)
      return extension && sequence(extension.value)
    }
    const altNames = (tag: number): Array<Uint8Array> =>
      (list(Extension.altNames) ?? []).filter((name) => name.tag === tag).map(({ body }) => body)
    const constraints = list(Extension.basicConstraints) ?? []
    const pathLength = constraints.find(({ tag }) => tag === Tag.integer)
    const purposes = list(Extension.extendedKeyUsage)?.map(oid) ?? [serverAuth, clientAuth]
    const keyUsage = extensions.get(Extension.keyUsage)
    const usages = keyUsage === undefined ? 0xff : bodyOf(elements(keyUsage.value)[0], Tag.bits)[1] ?? 0
    return {
      der,
      serialNumber: readSerial(serial),
      subject,
      issuer,
      notBefore: readTime(notBefore),
      notAfter: readTime(notAfter),
      publicKey: publicKey.whole,
      dnsNames: altNames(0x82).map(toText),
      ipAddresses: altNames(0x87).filter(({ length }) => length === 4 || length === 16).map(formatIp),
      uris: altNames(0x86).map(toText),
      isSelfIssued: subject.key === issuer.key,
      isLegacy: !hasVersion,
      isAuthority: isTrue(constraints[0]) && (usages & certificateSigning) !== 0,
      pathLength: pathLength === undefined ? Infinity : unsigned(pathLength.body),
      sides: { client: purposes.includes(clientAuth), server: purposes.includes(serverAuth) },
      canHandshake: (usages & handshakeUsages) !== 0,
      hasWeakKey: isWeakKey(publicKey),
      hasWeakSignature: isWeakSignature(algorithm),
      isOpaque: extensions.has(Extension.nameConstraints) ||
        [...extensions].some(([id, { critical }]) => critical && !known.includes(id))
    }
  })
