/** Certificates (RFC 5280), as plain data, with the meaning that OpenSSL gives them. No signature is checked here. */
import { encodeHex } from "#effect/encodings"
import { formatIp } from "../input/ip.js"
import { type Key, readKey, readSignature, type Signature } from "./algorithms.js"
import { bodyOf, decoding, type Element, elements, malformed, members, oid, sequence, Tag, unsigned } from "./der.js"
import {
  type AuthorityKey,
  authorityKeyId,
  type Extension,
  isTrue,
  readAuthorityKey,
  readExtensions,
  readPointNames,
  readSerial,
  readTime
} from "./fields.js"
import { characters, type Name, readName } from "./names.js"

export type Side = "client" | "server"

export interface X509 {
  readonly der: Uint8Array
  readonly serialNumber: string
  readonly subject: Name
  readonly issuer: Name
  readonly notBefore: number
  readonly notAfter: number
  readonly publicKey: Uint8Array
  readonly key: Key
  readonly signature: Signature
  readonly keyId: string | undefined
  readonly authorityKey: AuthorityKey
  readonly dnsNames: ReadonlyArray<string>
  readonly ipAddresses: ReadonlyArray<string>
  readonly uris: ReadonlyArray<string>
  /** Where its revocation lists are, as in `readPointNames`. */
  readonly listNames: ReadonlyArray<string>
  /** Its basic constraints say that it is an authority. */
  readonly isAuthority: boolean
  /** Where on a path it may sign certificates. Older ways of saying so hold only for a root. */
  readonly mayIssue: "anywhere" | "as root" | "nowhere"
  readonly maySignLists: boolean
  /** How many intermediates may stand below it. */
  readonly pathLength: number
  /** The sides of a connection that it may vouch for, and that it may itself be. */
  readonly vouchesFor: Readonly<Record<Side, boolean>>
  readonly mayBe: Readonly<Record<Side, boolean>>
  readonly hasNameConstraints: boolean
  /** It has a critical extension that OpenSSL does not know, or one that only OpenSSL can judge, or a broken one. */
  readonly isOpaque: boolean
}

const Id = {
  keyId: "551d0e",
  keyUsage: "551d0f",
  altNames: "551d11",
  basicConstraints: "551d13",
  nameConstraints: "551d1e",
  distributionPoints: "551d1f",
  extendedKeyUsage: "551d25",
  netscapeType: "6086480186f8420101"
} as const
const read: ReadonlyArray<string> = [...Object.values(Id), authorityKeyId]
/** Policies, their mappings and their constraints, which Node does not ask OpenSSL to check; and OCSP's `noCheck`. */
const ignored = ["551d20", "551d21", "551d24", "551d36", "2b0601050507300105"]
const mayBeCritical = [...Object.values(Id).filter((id) => id !== Id.keyId), ...ignored]
/** Proxy certificates, and the addresses and numbers of RFC 3779. */
const foreign = ["2b0601050507010e", "2b06010505070107", "2b06010505070108"]

export const purposes: Readonly<Record<Side, string>> = { server: "2b06010505070301", client: "2b06010505070302" }
/** Netscape's and Microsoft's server gated cryptography, which count as `serverAuth`. */
const gated = ["6086480186f8420401", "2b0601040182370a0303"]

const Usage = { signing: 0x80, encipherment: 0x20, agreement: 0x08, certificates: 0x04, lists: 0x02 } as const
const Netscape = { client: 0x80, server: 0x40, authority: 0x04 } as const

type Meaning = Omit<
  X509,
  "der" | "serialNumber" | "subject" | "issuer" | `not${string}` | "publicKey" | "key" | "signature"
>

const interpret = (extensions: ReadonlyArray<Extension>, isVersionOne: boolean): Meaning => {
  const valueOf = (wanted: string): Uint8Array | undefined => extensions.find(({ id }) => id === wanted)?.value
  const only = (id: string): Element | undefined => {
    const value = valueOf(id)
    return value && (elements(value)[0] ?? malformed())
  }
  const list = (id: string): Array<Element> | undefined => valueOf(id) && members(only(id))
  const bits = (id: string): number | undefined => valueOf(id) && (bodyOf(only(id), Tag.bits)[1] ?? 0)
  const names = list(Id.altNames) ?? []
  const altNames = (tag: number): Array<Uint8Array> => names.filter((name) => name.tag === tag).map(({ body }) => body)

  const constraints = list(Id.basicConstraints)
  const pathLength = constraints?.find(({ tag }) => tag === Tag.integer)?.body
  const [usage, netscape] = [bits(Id.keyUsage), bits(Id.netscapeType)]
  const allows = (given: number | undefined, mask: number): boolean => given === undefined || (given & mask) !== 0
  const extended = list(Id.extendedKeyUsage)?.map(oid)
  const client = extended?.includes(purposes.client) ?? true
  const server = extended?.some((id) => id === purposes.server || gated.includes(id)) ?? true
  const isAuthority = isTrue(constraints?.[0])
  const isOldAuthority = constraints === undefined &&
    (isVersionOne || usage !== undefined || allows(netscape ?? 0, Netscape.authority))
  return {
    keyId: valueOf(Id.keyId) && encodeHex(bodyOf(only(Id.keyId), Tag.octets)),
    authorityKey: readAuthorityKey(extensions),
    dnsNames: altNames(0x82).map((name) => characters(name)),
    ipAddresses: altNames(0x87).filter(({ length }) => length === 4 || length === 16).map(formatIp),
    uris: altNames(0x86).map((name) => characters(name)),
    listNames: (list(Id.distributionPoints) ?? []).flatMap((point) => readPointNames(members(point)) ?? []),
    isAuthority,
    mayIssue: !allows(usage, Usage.certificates)
      ? "nowhere"
      : isAuthority
      ? "anywhere"
      : isOldAuthority
      ? "as root"
      : "nowhere",
    maySignLists: allows(usage, Usage.lists),
    pathLength: pathLength === undefined ? Infinity : unsigned(pathLength),
    vouchesFor: { client, server },
    mayBe: {
      client: client && allows(usage, Usage.signing | Usage.agreement) && allows(netscape, Netscape.client),
      server: server && allows(usage, Usage.signing | Usage.encipherment | Usage.agreement) &&
        allows(netscape, Netscape.server)
    },
    hasNameConstraints: valueOf(Id.nameConstraints) !== undefined,
    isOpaque: (pathLength?.[0] ?? 0) >= 0x80 ||
      read.some((wanted) => extensions.filter(({ id }) => id === wanted).length > 1) ||
      extensions.some(({ id, isCritical }) => foreign.includes(id) || (isCritical && !mayBeCritical.includes(id)))
  }
}

export const parseCertificate = (der: Uint8Array): X509 | undefined =>
  decoding(() => {
    const fields = members(sequence(der)[0])
    const version = fields[0]?.tag === 0xa0 ? fields.shift() : undefined
    const [serial, algorithm, issuer, validity, subject, publicKey = malformed(), ...optional] = fields
    const [notBefore, notAfter] = members(validity)
    const extensions = optional.find(({ tag }) => tag === 0xa3)
    return {
      der,
      serialNumber: readSerial(bodyOf(serial, Tag.integer)),
      subject: readName(subject),
      issuer: readName(issuer),
      notBefore: readTime(notBefore),
      notAfter: readTime(notAfter),
      publicKey: publicKey.whole,
      key: readKey(publicKey),
      signature: readSignature(algorithm),
      ...interpret(readExtensions(extensions ? sequence(extensions.body) : []), (version?.body.at(-1) ?? 0) === 0)
    }
  })

/** Whether `issuer` is the certificate that an authority key identifier means. */
export const isMeant = (issuer: X509, { issuer: name, keyId, serialNumber }: AuthorityKey): boolean =>
  (keyId === undefined || issuer.keyId === undefined || keyId === issuer.keyId) &&
  (serialNumber ?? issuer.serialNumber) === issuer.serialNumber && (name ?? issuer.issuer.key) === issuer.issuer.key

/** Whether it names `issuer` as its issuer. That alone does not show who signed it. */
export const claims = (certificate: X509, issuer: X509): boolean =>
  certificate.issuer.key === issuer.subject.key && certificate.signature.kind === issuer.key.kind &&
  isMeant(issuer, certificate.authorityKey)
