/** From a caller's options to what a handshake needs. */
import * as Result from "#effect/Result"
import type { CertificateReason } from "../../SocketError.js"
import type { ClientOptions, Options, ServerOptions } from "../../Tls.js"
import type { Provider, Settings } from "../../TlsProvider.js"
import { type Checked, invalid, millis, quote } from "../input/arguments.js"
import { oneOf } from "../input/choice.js"
import { checkCiphers } from "./ciphers.js"
import { type Contents, contentsOf, identityContents, operation } from "./material.js"
import { share, type Shared } from "./shared.js"

const defaultHandshakeMillis = 10_000
const waivable: ReadonlyArray<string> = ["UnknownCa", "BadIdentity", "NotActivated", "Expired"]
const versions: ReadonlyArray<string> = ["TLSv1.2", "TLSv1.3"]
const longestAlpnList = 8192

type AnyOptions = Options & Pick<ClientOptions, "resume"> & {
  readonly identity?: ServerOptions["identity"] | undefined
  readonly clientCertificate?: ServerOptions["clientCertificate"]
}

export interface Prepared extends Shared {
  readonly side: Settings["side"]
  readonly timeout: number
  readonly waived: ReadonlyArray<CertificateReason>
  readonly needsCertificate: boolean
  readonly resumes: boolean
}

const listOf = <A>(value: A | ReadonlyArray<A> | undefined): ReadonlyArray<A> =>
  value === undefined ? [] : Array.isArray(value) ? value as ReadonlyArray<A> : [value as A]

const filesOf = (name: string, value: unknown): Checked<ReadonlyArray<Contents>> =>
  Result.all(listOf(value).map((each) => contentsOf(name, each)))

const checkAlpn = (alpn: ReadonlyArray<string>): Checked<void> => {
  const bad = alpn.findIndex((name) => typeof name !== "string" || !/^[ -~]{1,255}$/.test(name))
  if (bad >= 0) return invalid(operation, `an alpn name has 1 to 255 ASCII characters, unlike ${quote(alpn[bad])}`)
  return alpn.join(" ").length < longestAlpnList
    ? Result.void
    : invalid(operation, `the alpn list takes more than ${longestAlpnList} bytes`)
}

type Protocol = Pick<Settings, "alpn" | "ciphers" | "minVersion" | "maxVersion">

function* checkProtocol(options: Options) {
  const { maxVersion = "TLSv1.3", minVersion = "TLSv1.2" } = options
  yield* oneOf(operation, "minVersion", minVersion, versions)
  yield* oneOf(operation, "maxVersion", maxVersion, versions.slice(versions.indexOf(minVersion)))
  const alpn = listOf(options.alpn)
  yield* checkAlpn(alpn)
  const ciphers = options.ciphers === undefined ? undefined : yield* checkCiphers(operation, listOf(options.ciphers))
  const onlyModern = ciphers?.every(({ version }) => version === "TLSv1.3") === true
  if (onlyModern && maxVersion === "TLSv1.2") yield* invalid(operation, "ciphers has no suite of TLSv1.2")
  return { alpn, ciphers, maxVersion, minVersion: onlyModern ? "TLSv1.3" : minVersion } satisfies Protocol
}

export const prepare = (provider: Provider, side: Settings["side"], options: AnyOptions): Checked<Prepared> =>
  Result.gen(() => check(provider, side, options))

function* check(provider: Provider, side: Settings["side"], options: AnyOptions) {
  const timeout = yield* millis(operation, "handshakeTimeout", options.handshakeTimeout, defaultHandshakeMillis)
  const waived = [...listOf(options.waive)]
  for (const reason of waived) yield* oneOf(operation, "a reason to waive", reason, waivable)
  for (const [name, type] of [["accept", "function"], ["keyLog", "function"], ["resume", "boolean"]] as const) {
    if (options[name] === undefined || typeof options[name] === type) continue
    yield* invalid(operation, `${name} must be a ${type}`)
  }
  for (const name of ["crl", "ciphers", "keyLog"] as const) {
    if (options[name] === undefined || provider.supports?.includes(name) === true) continue
    yield* invalid(operation, `this Tls service cannot use ${name}`)
  }
  const protocol = yield* checkProtocol(options)

  const identities = yield* Result.all(listOf(options.identity).map(identityContents))
  if (side === "server" && identities.length === 0) yield* invalid(operation, "a server needs an identity")
  if (side === "client" && identities.length > 1) yield* invalid(operation, "a client has one identity at most")
  const judges = options.ca !== undefined || options.accept !== undefined
  const asking = side === "client" ? "required" : options.clientCertificate ?? (judges ? "required" : "none")
  yield* oneOf(operation, "clientCertificate", asking, ["none", "optional", "required"])
  if (side === "server" && asking !== "none" && !judges) {
    yield* invalid(operation, "a server that asks for a certificate needs ca or accept to judge it by")
  }
  const crl = yield* filesOf("crl", options.crl)
  if (crl.length > 0 && !judges && side === "server") yield* invalid(operation, "a server with crl needs ca")

  // The public roots would vouch for anybody's client.
  const ca = options.ca === undefined && side === "client" ? undefined : yield* filesOf("ca", options.ca)
  const shared = yield* share(provider, {
    side,
    requestCertificate: asking !== "none",
    logsKeys: options.keyLog !== undefined,
    ...protocol,
    ca,
    roots: ca === undefined ? provider.roots() : undefined,
    crl,
    identities
  })
  const resumes = side === "client" && options.resume !== false
  return { ...shared, side, timeout, waived, needsCertificate: asking === "required", resumes }
}
