/** Putting TLS on a connection: the handshake, and the judgement of the peer. */
import * as Effect from "#effect/Effect"
import { encodeBase64, encodeHex } from "#effect/encodings"
import * as Result from "#effect/Result"
import type { Connection } from "../../Connection.js"
import { Readable, Writable } from "../../Driver.js"
import { BadCertificate, type CertificateReason, type TlsError } from "../../SocketError.js"
import type { Certificate, Options, Secured, Session } from "../../Tls.js"
import type { Negotiated, Provider } from "../../TlsProvider.js"
import { type Checked, invalid, quote } from "../input/arguments.js"
import { parseIp } from "../input/ip.js"
import { asciiHost, withoutFinalDot } from "../routes/host.js"
import type { Core } from "../socket/core.js"
import { counted, reading } from "../socket/errno.js"
import { coreOf, extend } from "../views/connection.js"
import { operation, type Prepared } from "./settings.js"
import { TlsTransport } from "./transport.js"
import { hostNames, longestPath, reasonsToRefuse } from "./trust.js"
import { parseCertificate, type X509 } from "./x509.js"

/** A server's name as a certificate would have it. */
export const checkServerName = (serverName: string): Checked<string> => {
  const bare = typeof serverName === "string" ? serverName.replace(/^\[(.*:.*)\]$/, "$1") : ""
  const name = asciiHost(bare)
  return name === undefined
    ? invalid(operation, `serverName must be a host name or an IP address, not ${quote(serverName)}`)
    : Result.succeed(withoutFinalDot(name).toLowerCase())
}

const describe = (provider: Provider, x509: X509): Certificate => ({
  subject: x509.subject.text,
  issuer: x509.issuer.text,
  commonName: x509.subject.commonName,
  dnsNames: x509.dnsNames,
  ipAddresses: x509.ipAddresses,
  uris: x509.uris,
  serialNumber: x509.serialNumber,
  notBefore: new Date(x509.notBefore),
  notAfter: new Date(x509.notAfter),
  fingerprint: encodeHex(provider.sha256(x509.der)).toUpperCase().replace(/..(?!$)/g, "$&:"),
  publicKeyPin: encodeBase64(provider.sha256(x509.publicKey)),
  der: new Uint8Array(x509.der)
})

const explain = (reason: CertificateReason, leaf: X509, name: string | undefined): string => {
  const own = (holds: boolean, what: string, time: number): string =>
    holds ? `it ${what} ${new Date(time).toISOString()}` : "a certificate above it is outside its dates"
  switch (reason) {
    case "UnknownCa":
      return `no trusted authority vouches for its issuer, ${quote(leaf.issuer.text)}`
    case "BadIdentity":
      return `it is for ${quote([...hostNames(leaf), ...leaf.ipAddresses].join(", "))}, not ${quote(name)}`
    case "NotActivated":
      return own(Date.now() < leaf.notBefore, "is not valid until", leaf.notBefore)
    case "Expired":
      return own(Date.now() > leaf.notAfter, "expired at", leaf.notAfter)
    case "Revoked":
      return "it, or a certificate above it, has been revoked"
    case "Insecure":
      return "a key or a signature in its chain is too weak"
    case "Other":
      return "its chain does not allow this use, or has a constraint that cannot be checked"
  }
}

interface Request {
  readonly provider: Provider
  readonly prepared: Prepared
  readonly options: Options
  /** The name that the peer must have. */
  readonly name: string | undefined
}

/** The peer's chain, if it passes. */
const judge = (
  core: Core,
  { name, options, prepared, provider }: Request,
  { chain: shown, verdict }: Negotiated
): Effect.Effect<ReadonlyArray<Certificate>, BadCertificate> => {
  const refuse = (reasons: ReadonlyArray<CertificateReason>, detail: string): Effect.Effect<never, BadCertificate> =>
    Effect.fail(counted(new BadCertificate({ ...core.details(operation, { target: name, detail }), reasons })))
  if (shown.length === 0) {
    return prepared.needsCertificate ? refuse(["Other"], "the peer sent none") : Effect.succeed([])
  }
  const [leaf, ...rest] = shown.slice(0, longestPath).map(parseCertificate)
  if (leaf === undefined) return refuse(["Other"], "it cannot be read")
  const issuers = rest.filter((issuer) => issuer !== undefined)
  const side = prepared.side === "client" ? "server" : "client"
  // The real date, as OpenSSL has it: a test's clock starts in 1970.
  const reasons = reasonsToRefuse({ leaf, issuers, verdict, side, name, now: Date.now() }, prepared.trust)
    .filter((reason) => !prepared.waived.includes(reason))
  const certificate = describe(provider, leaf)
  const chain = [certificate, ...issuers.map((issuer) => describe(provider, issuer))]
  const answer = options.accept === undefined
    ? reasons.length === 0
    : options.accept({ certificate, chain, reasons: [...reasons] })
  const decision: Effect.Effect<unknown> = Effect.isEffect(answer) ? answer : Effect.succeed(answer)
  return Effect.flatMap(decision, (accepted) => {
    // Exactly `true`: the promise of an `async` callback must not pass for a yes.
    if (accepted === true) return Effect.succeed(chain)
    return reasons.length === 0
      ? refuse(["Other"], "the accept callback refused it")
      : refuse(reasons, reasons.map((reason) => `${explain(reason, leaf, name)} (${reason})`).join("; "))
  })
}

const negotiate = (core: Core, transport: TlsTransport, request: Request): Effect.Effect<Session, TlsError> =>
  Effect.gen(function*() {
    const { name, prepared } = request
    const limits = { timeout: Math.min(prepared.timeout, core.waits.timeout), eager: true, details: { target: name } }
    const step = { name: operation, family: reading }
    const negotiated = yield* core.retry({ ...step, events: Readable }, () => transport.handshake(), limits)
    const chain = yield* judge(core, request, negotiated)
    transport.admit()
    // A peer that has gone by now is for the first read or write to report: it may have sent data first.
    const flushed = (): "EAGAIN" | undefined => transport.flush() === "EAGAIN" ? "EAGAIN" : undefined
    yield* core.retry({ ...step, events: Writable }, flushed, limits)
    const { alpn, cipher, serverName, version } = negotiated
    return { version, cipher, alpn, serverName: name ?? serverName, peerCertificate: chain[0], peerChain: chain }
  })

export const secure = <C extends Connection>(connection: C, request: Request): Effect.Effect<C & Secured, TlsError> =>
  Effect.uninterruptibleMask((restore): Effect.Effect<C & Secured, TlsError> => {
    const { name, options, prepared } = request
    const core = coreOf(connection)
    if (core.closed) return core.failClosed(operation)
    if (core.output.ended || core.output.torn || core.output.busy) {
      return Effect.fromResult(invalid(operation, "the connection's output has ended, or a write on it is unfinished"))
    }
    // RFC 6066 section 3: an IP address is never sent as the name.
    const sent = name === undefined || parseIp(name) !== undefined ? undefined : name
    const transport = core.upgrade((lower, head) =>
      new TlsTransport(lower, head, (events) => prepared.start(events, sent), options.allowTruncation === true)
    )
    return restore(negotiate(core, transport, request)).pipe(
      Effect.onError(() => connection.close),
      Effect.map((tls) => extend(connection, { tls }))
    )
  })
