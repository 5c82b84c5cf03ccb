/** Certificates for tests, made afresh in each process so that no private key is ever stored. */
import * as Result from "#effect/Result"
import { successOf } from "#effect/results"
import { Address } from "effect-sockets"
import { generateKeyPairSync, type KeyObject, sign } from "node:crypto"

const der = (tag: number, ...parts: ReadonlyArray<Uint8Array>) => {
  const body = Buffer.concat(parts)
  const size = body.length
  const length = size < 128 ? [size] : size < 256 ? [0x81, size] : [0x82, size >> 8, size & 0xff]
  return Buffer.concat([Buffer.from([tag, ...length]), body])
}
const sequence = (...parts: ReadonlyArray<Uint8Array>) => der(0x30, ...parts)
const oid = (hex: string) => der(6, Buffer.from(hex, "hex"))
const integer = (value: number) => der(2, Buffer.from(value < 128 ? [value] : [value >> 8, value & 0xff]))
const yes = der(1, Buffer.from([0xff]))
const nameOf = (commonName: string) => sequence(der(0x31, sequence(oid("550403"), der(12, Buffer.from(commonName)))))
const extension = (id: string, value: Uint8Array, critical = false) =>
  sequence(oid(id), ...critical ? [yes] : [], der(4, value))

const time = (daysFromNow: number) =>
  der(23, Buffer.from(new Date(Date.now() + daysFromNow * 86_400_000).toISOString().replace(/^..|[-T:]|\.\d+/g, "")))

const pem = (label: string, bytes: Buffer) =>
  `-----BEGIN ${label}-----\n${bytes.toString("base64").replace(/.{1,64}/g, "$&\n")}-----END ${label}-----\n`

const altName = (name: string) => {
  const ip = Address.inet(name, 0)
  return Result.isSuccess(ip)
    ? der(0x87, successOf(ip).bytes)
    : der(name.includes("://") ? 0x86 : 0x82, Buffer.from(name))
}

const algorithms = { sha256: sequence(oid("2a8648ce3d040302")), sha1: sequence(oid("2a8648ce3d0401")) }
const withRsa = sequence(oid("2a864886f70d01010b"), der(5))
const algorithmOf = (key: KeyObject, digest: keyof typeof algorithms) =>
  key.asymmetricKeyType === "rsa" ? withRsa : algorithms[digest]

/**
 * Signs until the signature has its commonest length, so that sizes, and so simulated traces, are alike in every run.
 * Each try has a new body, since Deno signs the same bytes the same way.
 */
const signed = (nextBody: () => Buffer, key: KeyObject, digest: keyof typeof algorithms): Buffer => {
  const body = nextBody()
  const signature = sign(digest, body, key)
  return key.asymmetricKeyType === "rsa" || signature.length === 71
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
}

let serials = 0x1000

export const issue = (commonName: string, profile: Profile = {}): Issued => {
  const { authority = false, days = [-1, 30], digest = "sha256", issuer, names = [], pathLength } = profile
  const { privateKey, publicKey } = profile.rsaBits === undefined
    ? generateKeyPairSync("ec", { namedCurve: "P-256" })
    : generateKeyPairSync("rsa", { modulusLength: profile.rsaBits })
  const constraints = sequence(...authority ? [yes] : [], ...pathLength === undefined ? [] : [integer(pathLength)])
  const extensions = [
    extension("551d13", constraints, true),
    names.length > 0 && extension("551d11", sequence(...names.map(altName))),
    profile.purpose && extension("551d25", sequence(oid(`2b0601050507030${profile.purpose === "server" ? 1 : 2}`))),
    profile.permitted !== undefined && extension("551d1e", sequence(der(0xa0, sequence(altName(profile.permitted))))),
    profile.unknownCriticalExtension && extension("2a0304", sequence(), true)
  ]
  const signer = issuer?.privateKey ?? privateKey
  const body = () =>
    sequence(
      ...profile.legacy ? [] : [der(0xa0, integer(2))],
      integer(serials++),
      algorithmOf(signer, digest),
      nameOf(issuer?.commonName ?? commonName),
      sequence(time(days[0]), time(days[1])),
      nameOf(commonName),
      publicKey.export({ type: "spki", format: "der" }),
      ...profile.legacy ? [] : [der(0xa3, sequence(...extensions.flatMap((present) => present || [])))]
    )
  const own = pem("CERTIFICATE", signed(body, signer, digest))
  return {
    cert: issuer === undefined || issuer.isRoot ? own : own + issuer.cert,
    key: privateKey.export({ type: "pkcs8", format: "pem" }).toString(),
    commonName,
    privateKey,
    isRoot: issuer === undefined
  }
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
