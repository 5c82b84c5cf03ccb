/** From a caller's options to what a handshake needs. The dear part, parsing keys and certificates, is done once. */
import * as Redacted from "#effect/Redacted"
import * as Result from "#effect/Result"
import type { CertificateReason } from "../../SocketError.js"
import type { Identity, Options, Pem, ServerOptions } from "../../Tls.js"
import type { Credential, Provider, Settings, StartEngine } from "../../TlsProvider.js"
import { type Checked, invalid, millis, quote } from "../input/arguments.js"
import { toText } from "../input/bytes.js"
import { oneOf } from "../input/choice.js"
import { pemBlocks, toPem } from "./der.js"
import { isFor, type Trust } from "./trust.js"
import { parseCertificate, type X509 } from "./x509.js"

export const operation = "TLS handshake"

const defaultHandshakeMillis = 10_000
const maxCached = 64
const waivable: ReadonlyArray<string> = ["UnknownCa", "BadIdentity", "NotActivated", "Expired"]
const versions: ReadonlyArray<string> = ["TLSv1.2", "TLSv1.3"]
const longestAlpnList = 8192

type AnyOptions = Options & {
  readonly identity?: ServerOptions["identity"] | undefined
  readonly clientCertificate?: ServerOptions["clientCertificate"]
}

interface Shared {
  readonly start: StartEngine
  readonly trust: Trust
}

export interface Prepared extends Shared {
  readonly side: Settings["side"]
  readonly timeout: number
  readonly waived: ReadonlyArray<CertificateReason>
  readonly needsCertificate: boolean
}

/** All that `Shared` depends on, as text that a caller cannot change afterwards. */
interface Material extends Omit<Settings, "credentials"> {
  readonly identities: ReadonlyArray<Pick<Credential, "cert" | "key" | "passphrase">>
}

const listOf = <A>(value: A | ReadonlyArray<A> | undefined): ReadonlyArray<A> =>
  value === undefined ? [] : Array.isArray(value) ? value as ReadonlyArray<A> : [value as A]

/** Its failure never shows the value, which may be a key in the wrong place. */
const textOf = (name: string, value: Pem | Redacted.Redacted<Pem>): Checked<string> => {
  const plain: unknown = Redacted.isRedacted(value) ? Redacted.value(value) : value
  if (typeof plain === "string") return Result.succeed(plain)
  return plain instanceof Uint8Array
    ? Result.succeed(toText(plain))
    : invalid(operation, `${name} must be text or bytes`)
}

const textsOf = (name: string, value: Pem | ReadonlyArray<Pem> | undefined): Checked<ReadonlyArray<string>> =>
  Result.all(listOf(value).map((pem) => textOf(name, pem)))

const readIdentity = ({ cert, key, passphrase }: Identity): Checked<Material["identities"][number]> =>
  Result.all({
    cert: textOf("identity.cert", cert),
    key: textOf("identity.key", key),
    passphrase: passphrase === undefined ? Result.succeed(undefined) : textOf("identity.passphrase", passphrase)
  })

const readCertificates = (name: string, text: string): Checked<Array<X509>> => {
  const blocks = pemBlocks(text, "CERTIFICATE")?.map(parseCertificate)
  if (blocks?.length === 0) return invalid(operation, `${name} has no "BEGIN CERTIFICATE" block: give PEM, not a path`)
  return blocks?.every((block) => block !== undefined) === true
    ? Result.succeed(blocks)
    : invalid(operation, `${name} has a damaged "BEGIN CERTIFICATE" block`)
}

const pemOf = ({ der }: X509): string => toPem(der, "CERTIFICATE")

const readCredential = (identity: Material["identities"][number]): Checked<Credential> =>
  Result.map(readCertificates("identity.cert", identity.cert), (chain) => ({
    ...identity,
    // OpenSSL takes no indented key, as from YAML, nor one whose line ends are escaped, as from the environment.
    key: identity.key.replace(/\r\n?|(?:\\r)?\\n/g, "\n").replace(/^[ \t]+/gm, ""),
    cert: chain.map(pemOf).join(""),
    chain: chain.map(({ der }) => der),
    serves: (name) => chain[0] !== undefined && isFor(chain[0], name)
  }))

const readRoots = (provider: Provider): Array<X509> =>
  provider.roots().flatMap((text) => pemBlocks(text, "CERTIFICATE") ?? []).flatMap((der) => parseCertificate(der) ?? [])

const share = (provider: Provider, { identities, ...material }: Material): Checked<Shared> =>
  Result.gen(function*() {
    let anchors = material.ca && (yield* Result.all(material.ca.map((text) => readCertificates("ca", text)))).flat()
    const credentials = yield* Result.all(identities.map(readCredential))
    const start = yield* Result.orElse(
      provider.prepare({ ...material, ca: anchors?.map(pemOf), credentials }),
      (detail) => invalid(operation, detail)
    )
    const trust: Trust = {
      anchors: () => anchors ??= readRoots(provider),
      isSignedBy: (certificate, issuer) => provider.isSignedBy(certificate, issuer)
    }
    return { start, trust }
  })

type Key = ReadonlyArray<unknown>

/** The most recently used first. A search compares strings that are nearly always identical or of unequal length. */
const caches = new WeakMap<Provider, Array<{ readonly key: Key; readonly shared: Shared }>>()

const keyOf = ({ alpn, ca, identities, ...rest }: Material): Key => [
  ...Object.values(rest),
  ...[alpn, ca].flatMap((list) => [list?.length, ...list ?? []]),
  ...identities.flatMap(({ cert, key, passphrase }) => [cert, key, passphrase])
]

const cached = (provider: Provider, material: Material): Checked<Shared> => {
  const cache = caches.get(provider) ?? []
  const key = keyOf(material)
  const hit = cache.find((entry) => entry.key.length === key.length && entry.key.every((part, i) => part === key[i]))
  return Result.map(hit === undefined ? share(provider, material) : Result.succeed(hit.shared), (shared) => {
    caches.set(provider, [hit ?? { key, shared }, ...cache.filter((entry) => entry !== hit)].slice(0, maxCached))
    return shared
  })
}

const checkAlpn = (alpn: ReadonlyArray<string>): Checked<void> => {
  const bad = alpn.findIndex((name) => typeof name !== "string" || !/^[ -~]{1,255}$/.test(name))
  if (bad >= 0) return invalid(operation, `an alpn name has 1 to 255 ASCII characters, unlike ${quote(alpn[bad])}`)
  return alpn.join(" ").length < longestAlpnList
    ? Result.void
    : invalid(operation, `the alpn list takes more than ${longestAlpnList} bytes`)
}

export const prepare = (provider: Provider, side: Settings["side"], options: AnyOptions): Checked<Prepared> =>
  Result.gen(function*() {
    const { maxVersion = "TLSv1.3", minVersion = "TLSv1.2" } = options
    const timeout = yield* millis(operation, "handshakeTimeout", options.handshakeTimeout, defaultHandshakeMillis)
    const waived = [...listOf(options.waive)]
    for (const reason of waived) yield* oneOf(operation, "a reason to waive", reason, waivable)
    yield* oneOf(operation, "minVersion", minVersion, versions)
    yield* oneOf(operation, "maxVersion", maxVersion, versions.slice(versions.indexOf(minVersion)))
    if (options.accept !== undefined && typeof options.accept !== "function") {
      yield* invalid(operation, "accept must be a function")
    }
    const alpn = [...listOf(options.alpn)]
    yield* checkAlpn(alpn)

    const identities = yield* Result.all(listOf(options.identity).map(readIdentity))
    if (side === "server" && identities.length === 0) yield* invalid(operation, "a server needs an identity")
    if (side === "client" && identities.length > 1) yield* invalid(operation, "a client has one identity at most")
    const judges = options.ca !== undefined || options.accept !== undefined
    const asking = side === "client" ? "required" : options.clientCertificate ?? (judges ? "required" : "none")
    yield* oneOf(operation, "clientCertificate", asking, ["none", "optional", "required"])
    if (side === "server" && asking !== "none" && !judges) {
      yield* invalid(operation, "a server that asks for a certificate needs ca or accept to judge it by")
    }

    const shared = yield* cached(provider, {
      side,
      minVersion,
      maxVersion,
      requestCertificate: asking !== "none",
      alpn,
      // The public roots would vouch for anybody's client.
      ca: options.ca === undefined && side === "client" ? undefined : yield* textsOf("ca", options.ca),
      identities
    })
    return { ...shared, side, timeout, waived, needsCertificate: asking === "required" }
  })
