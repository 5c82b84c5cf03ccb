/** Certificates for tests, made afresh in each process so that no private key is ever stored. */
import * as Result from "#effect/Result"
import { successOf } from "#effect/results"
import { Address } from "effect-sockets"
import { createPublicKey, generateKeyPairSync, type KeyObject, sign } from "node:crypto"
import { der, extension, fromPem, integer, nameOf, oid, pem, sequence, time, yes } from "./der.js"

const altName = (name: string) => {
  const ip = Address.inet(name, 0)
  return Result.isSuccess(ip)
    ? der(0x87, successOf(ip).bytes)
    : der(name.includes("://") ? 0x86 : 0x82, Buffer.from(name))
}

const algorithms = { sha256: sequence(oid("2a8648ce3d040302")), sha1: sequence(oid("2a8648ce3d0401")) }
const withRsa = {
  sha256: sequence(oid("2a864886f70d01010b"), der(5)),
  sha1: sequence(oid("2a864886f70d010105"), der(5))
}
const algorithmOf = ({ asymmetricKeyType: type }: KeyObject, digest: keyof typeof algorithms) =>
  type === "ed25519"
    ? sequence(oid("2b6570"))
    : type === "dsa"
    ? sequence(oid("608648016503040302"))
    : (type === "rsa" ? withRsa : algorithms)[digest]

/**
 * Signs until the signature has its commonest length, so that sizes, and so simulated traces, are alike in every run.
 * Each try has a new body, since Deno signs the same bytes the same way.
 */
const signed = (nextBody: () => Buffer, key: KeyObject, digest: keyof typeof algorithms): Buffer => {
  const body = nextBody()
  const signature = sign(key.asymmetricKeyType === "ed25519" ? null : digest, body, key)
  return key.asymmetricKeyDetails?.namedCurve !== "prime256v1" || signature.length === 71
    ? sequence(body, algorithmOf(key, digest), der(3, Buffer.from([0]), signature))
    : signed(nextBody, key, digest)
}

/** A certificate with its key. It can be given as an `identity`, and its `cert` as a `ca`. */
export interface Issued {
  /** The certificate, followed by its intermediates. */
  readonly cert: string
  readonly key: string
  readonly commonName: string
  readonly privateKey: KeyObject
  readonly isRoot: boolean
  readonly subject: Buffer
  readonly serial: number
}

export interface Profile {
  /** It signs itself if there is none. */
  readonly issuer?: Issued | undefined
  /** Host names, IP addresses and URIs. */
  readonly names?: ReadonlyArray<string>
  /** The first and last day, counted from today. */
  readonly days?: readonly [number, number]
  readonly authority?: boolean
  readonly pathLength?: number
  /** For an authority: the one domain that it may vouch for. */
  readonly permitted?: string
  readonly purpose?: "server" | "client"
  readonly digest?: keyof typeof algorithms
  /** An RSA key of this size, in place of one on P-256. */
  readonly rsaBits?: number
  readonly unknownCriticalExtension?: boolean
  /** Of version 1, and so with no extensions. */
  readonly legacy?: boolean
  /** The key of another certificate, in place of a new one. */
  readonly privateKey?: KeyObject
  /** Names as DER, in place of the common name and of the issuer's own subject. */
  readonly subject?: Buffer
  readonly issuerName?: Buffer | undefined
  readonly noBasicConstraints?: boolean
  readonly extensions?: ReadonlyArray<Buffer>
}

let serials = 0

export const issue = (commonName: string, profile: Profile = {}): Issued => {
  const { authority = false, days = [-1, 30], digest = "sha256", issuer, names = [], pathLength } = profile
  const privateKey = profile.privateKey ?? (profile.rsaBits === undefined
    ? generateKeyPairSync("ec", { namedCurve: "P-256" })
    : generateKeyPairSync("rsa", { modulusLength: profile.rsaBits })).privateKey
  const subject = profile.subject ?? nameOf(commonName)
  let serial = 0
  const constraints = sequence(...authority ? [yes] : [], ...pathLength === undefined ? [] : [integer(pathLength)])
  const extensions = [
    !profile.noBasicConstraints && extension("551d13", constraints, true),
    names.length > 0 && extension("551d11", sequence(...names.map(altName))),
    profile.purpose && extension("551d25", sequence(oid(`2b0601050507030${profile.purpose === "server" ? 1 : 2}`))),
    profile.permitted !== undefined && extension("551d1e", sequence(der(0xa0, sequence(altName(profile.permitted))))),
    profile.unknownCriticalExtension && extension("2a0304", sequence(), true),
    ...profile.extensions ?? []
  ]
  const signer = issuer?.privateKey ?? privateKey
  const body = () =>
    sequence(
      ...profile.legacy ? [] : [der(0xa0, integer(2))],
      integer(serial = serials++ % 0x7000 + 0x1000),
      algorithmOf(signer, digest),
      profile.issuerName ?? issuer?.subject ?? subject,
      sequence(time(days[0]), time(days[1])),
      subject,
      createPublicKey(privateKey).export({ type: "spki", format: "der" }),
      ...profile.legacy ? [] : [der(0xa3, sequence(...extensions.flatMap((present) => present || [])))]
    )
  const own = pem("CERTIFICATE", signed(body, signer, digest))
  return {
    cert: issuer === undefined || issuer.isRoot ? own : own + issuer.cert,
    key: privateKey.export({ type: "pkcs8", format: "pem" }).toString(),
    commonName,
    privateKey,
    isRoot: issuer === undefined,
    subject,
    serial
  }
}

/** The certificate without its intermediates. */
export const alone = ({ cert }: Issued) => pem("CERTIFICATE", fromPem(cert))

const purposeIds = { server: "2b06010505070301", client: "2b06010505070302", any: "551d2500" }
export type Uses = Partial<Record<"trust" | "reject", keyof typeof purposeIds>>

/** The certificate as `openssl x509 -trustout` writes it. */
export const trustedBlock = ({ cert }: Issued, { reject, trust }: Uses = {}) => {
  const uses = [trust && sequence(oid(purposeIds[trust])), reject && der(0xa0, oid(purposeIds[reject]))]
  return pem("TRUSTED CERTIFICATE", Buffer.concat([fromPem(cert), sequence(...uses.flatMap((use) => use ?? []))]))
}

export interface ListProfile {
  readonly days?: readonly [number, number]
  readonly extensions?: ReadonlyArray<Buffer>
}

/** A revocation list, as PEM. */
export const revocationList = (issuer: Issued, revoked: ReadonlyArray<Issued> = [], profile: ListProfile = {}) => {
  const { days = [-1, 7], extensions = [] } = profile
  let number = 0
  const body = () =>
    sequence(
      integer(1),
      algorithmOf(issuer.privateKey, "sha256"),
      issuer.subject,
      ...days.map(time),
      ...revoked.length === 0 ? [] : [sequence(...revoked.map(({ serial }) => sequence(integer(serial), time(-1))))],
      der(0xa0, sequence(extension("551d14", integer(++number)), ...extensions))
    )
  return pem("X509 CRL", signed(body, issuer.privateKey, "sha256"))
}

/** The names of this machine. */
export const loopback = ["localhost", "127.0.0.1", "::1"]

/** A private authority. */
export const authority = issue("Test CA", { authority: true })
/** What a peer must trust for the certificates below to pass. */
export const ca = authority.cert

/** A good certificate from that authority, for the given host names and IP addresses. */
export const identityFor = (...names: ReadonlyArray<string>) =>
  issue(names[0] ?? "nobody", { issuer: authority, names })

export const localhost = identityFor(...loopback)
export const wrongName = identityFor("other.test")
export const expired = issue("localhost", { issuer: authority, names: loopback, days: [-30, -1] })
export const selfSigned = issue("localhost", { names: loopback })
export const client = issue("test client", { issuer: authority, purpose: "client" })
