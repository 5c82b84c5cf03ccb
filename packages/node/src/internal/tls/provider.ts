/** The `Tls` service, on Node's `tls`. */
import * as Result from "#effect/Result"
import type { TlsProvider } from "effect-sockets"
import { constants, createHash, createPrivateKey, X509Certificate } from "node:crypto"
import { EventEmitter } from "node:events"
import { readFileSync } from "node:fs"
import tls from "node:tls"
import { NodeEngine, reasonOf } from "./engine.js"

/** Node's own limit runs on a real timer. Ours is on Effect's clock. */
const never = 2 ** 31 - 1

/**
 * Before Node 24, OpenSSL runs at level 1, and passes an authority with 1024 bits of RSA or a key exchange that small. A
 * level that the program has set stays, and a list with only suites of TLS 1.3 cannot carry one.
 */
const atLevelTwo = (ciphers: string): string =>
  ciphers.includes("@SECLEVEL") || !/(^|:)(?!TLS_)\w/.test(ciphers) ? ciphers : `${ciphers}:@SECLEVEL=2`

const contextOptions = (
  settings: TlsProvider.Settings,
  credential: TlsProvider.Credential | undefined
): tls.SecureContextOptions => ({
  ca: settings.ca && [...settings.ca],
  cert: credential?.cert,
  key: credential?.key,
  passphrase: credential?.passphrase,
  ciphers: atLevelTwo(tls.DEFAULT_CIPHERS),
  minVersion: settings.minVersion,
  maxVersion: settings.maxVersion,
  // A certificate is judged once, so it must not change later; and a resumed session has lost the client's chain.
  secureOptions: constants.SSL_OP_NO_RENEGOTIATION |
    (settings.side === "server" && settings.requestCertificate ? constants.SSL_OP_NO_TICKET : 0)
})

/** Both sides tell Node to accept any certificate, and pass on what it found. The caller is the judge. */
const connectionOptions = ({ alpn }: TlsProvider.Settings): tls.CommonConnectionOptions => ({
  rejectUnauthorized: false,
  ALPNProtocols: alpn.length === 0 ? undefined : [...alpn]
})

const prepareClient = (settings: TlsProvider.Settings): TlsProvider.StartEngine => {
  const secureContext = tls.createSecureContext(contextOptions(settings, settings.credentials[0]))
  const options = { ...connectionOptions(settings), secureContext, checkServerIdentity: () => undefined }
  return (events, servername) => {
    const engine = new NodeEngine(events)
    const socket = tls.connect({ ...options, socket: engine.wire, servername })
    socket.on("error", engine.fail).once("secureConnect", () => engine.secured(socket))
    return engine
  }
}

const prepareServer = (settings: TlsProvider.Settings): TlsProvider.StartEngine => {
  const { credentials } = settings
  const contexts = credentials.length === 1
    ? []
    : credentials.map((credential) => tls.createSecureContext(contextOptions(settings, credential)))
  const server = tls.createServer({
    ...contextOptions(settings, credentials[0]),
    ...connectionOptions(settings),
    requestCert: settings.requestCertificate,
    handshakeTimeout: never,
    SNICallback: contexts.length === 0
      ? undefined
      : (name, done) => done(null, contexts[credentials.findIndex(({ serves }) => serves(name))])
  })
  // Node 24 discards a client's intermediates as it checks them, just before `secureConnection`. Only `keylog`, which
  // must have a listener, shows the socket in time to read them first. The keys themselves are not looked at.
  if (settings.requestCertificate) server.on("keylog", () => {})
  return (events) => {
    const engine = new NodeEngine(events)
    // Only a `tls.Server` says whether a client's chain passed, and its events do not say which stream they are about.
    // So each connection has a view of the server, with the same context and its own `emit`.
    const emit = (event: string, subject: unknown, socket: tls.TLSSocket): void => {
      if (event === "keylog") socket.prependOnceListener("secure", () => engine.chainOf(socket))
      if (event === "tlsClientError") engine.fail(subject)
      if (event === "secureConnection") engine.secured((subject as tls.TLSSocket).on("error", engine.fail))
    }
    EventEmitter.prototype.emit.call(Object.create(server, { emit: { value: emit } }), "connection", engine.wire)
    return engine
  }
}

/** OpenSSL lets a key pass beside a certificate of another kind, and then fails every handshake. */
const keyFault = ({ cert, key, passphrase }: TlsProvider.Credential): string | undefined =>
  Result.match(
    Result.try(() =>
      new X509Certificate(cert).checkPrivateKey(createPrivateKey({ key, passphrase: passphrase ?? "" }))
    ),
    {
      onFailure: () => "identity.key is not a private key in PEM, or its passphrase is wrong or missing",
      onSuccess: (matches) => matches ? undefined : "identity.key is not the key of identity.cert"
    }
  )

const roots = (): ReadonlyArray<string> => {
  const { getCACertificates } = tls as { readonly getCACertificates?: () => Array<string> }
  if (getCACertificates !== undefined) return getCACertificates()
  // Before Node 22.15, the list lacks the extra file that Node trusts. Node has warned of one that cannot be read.
  const extra = Result.try(() => [readFileSync(process.env.NODE_EXTRA_CA_CERTS ?? "", "utf8")])
  return [...tls.rootCertificates, ...Result.getOrElse(extra, () => [])]
}

export const makeTls = (): TlsProvider.Provider => ({
  prepare: (settings) => {
    const fault = settings.credentials.map(keyFault).find((fault) => fault !== undefined)
    return fault !== undefined ? Result.fail(fault) : Result.try({
      try: () => settings.side === "client" ? prepareClient(settings) : prepareServer(settings),
      catch: (error) => `OpenSSL refuses the identity or ca: ${reasonOf(error)}`
    })
  },
  roots,
  isSignedBy: (certificate, issuer) =>
    Result.getOrElse(
      Result.try(() => new X509Certificate(certificate).verify(new X509Certificate(issuer).publicKey)),
      () => false
    ),
  sha256: (bytes) => createHash("sha256").update(bytes).digest()
})
