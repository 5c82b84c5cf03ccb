/** The `Tls` service, on the runtime's `node:tls`. It is told to accept any certificate: the caller is the judge. */
import * as Result from "#effect/Result"
import type { TlsProvider } from "effect-sockets"
import type { KeyObject } from "node:crypto"
import type { PeerCertificate } from "node:tls"
import { runtime } from "../runtime.js"
import { makeContext, unsupported } from "./context.js"
import { NodeEngine } from "./engine.js"
import { choose, readKey, usableWith } from "./identities.js"
import { crypto, reasonOf, tls } from "./library.js"
import { readPeer } from "./peer.js"
import { roots } from "./roots.js"

type Identity = Pick<TlsProvider.Credential, "cert" | "serves"> & { readonly key: KeyObject }

const protocolsOf = ({ alpn }: TlsProvider.Settings): Array<string> | undefined =>
  alpn.length === 0 ? undefined : [...alpn]

const prepareClient = (
  settings: TlsProvider.Settings,
  [identity]: ReadonlyArray<Identity>
): TlsProvider.StartEngine => {
  const secureContext = makeContext(settings, identity)
  const ALPNProtocols = protocolsOf(settings)
  return (events, serverName, options = {}) => {
    const { onTicket, ticket } = options
    const engine = new NodeEngine(events)
    let leaf: PeerCertificate | undefined
    const socket = tls().connect({
      socket: engine.wire,
      servername: serverName,
      secureContext,
      ALPNProtocols,
      session: ticket && Buffer.from(ticket),
      rejectUnauthorized: false,
      checkServerIdentity: (_, certificate) => void (leaf = certificate)
    })
    engine.opened(socket, "SERVER", options)
    // Deno's tickets only stand for those in one cache of the whole process, which goes by the name alone.
    if (onTicket !== undefined && runtime !== "Deno") socket.on("session", (next) => onTicket(new Uint8Array(next)))
    socket.once("secureConnect", () => {
      engine.secured(socket, { serverName, ...readPeer(socket, leaf) })
      leaf = undefined
    })
    return engine
  }
}

const prepareServer = (
  settings: TlsProvider.Settings,
  identities: ReadonlyArray<Identity>
): TlsProvider.StartEngine => {
  // Each has its own ticket keys, so a session is resumed only by the identity that began it.
  const choices = identities.map((identity) => ({
    serves: identity.serves,
    isUsable: usableWith(identity.key, settings),
    context: makeContext(settings, identity)
  }))
  const ALPNProtocols = protocolsOf(settings)
  const requestCert = settings.requestCertificate
  return (events, _, extras = {}) => {
    const engine = new NodeEngine(events)
    engine.awaitHello((hello) => {
      const secureContext = choose(choices, hello)?.context
      const options = { isServer: true, secureContext, ALPNProtocols, requestCert, rejectUnauthorized: false }
      const socket = new (tls().TLSSocket)(engine.wire, options)
      // With no `tls.Server` above it, a socket reports a damaged record only as `_tlsError`.
      engine.opened(socket.on("_tlsError", engine.fail), "CLIENT", extras)
      // Deno would start on the next tick, and throw from there if the hello is one that it refuses.
      if (runtime === "Deno") (socket as { _start?: () => void })._start?.()
      socket.once("secure", () => {
        // A resumed session of TLS 1.2 has no name of its own.
        const { servername } = socket as { readonly servername?: unknown }
        const serverName = typeof servername === "string" ? servername : hello?.serverName
        engine.secured(socket, { serverName, ...requestCert ? readPeer(socket) : { chain: [], verdict: undefined } })
      })
    })
    return engine
  }
}

const prepare = (settings: TlsProvider.Settings): Result.Result<TlsProvider.StartEngine, string> => {
  const gap = unsupported(settings)
  return gap !== undefined ? Result.fail(gap) : Result.flatMap(
    Result.all(settings.credentials.map((each) => Result.map(readKey(each), (key) => ({ ...each, key })))),
    (identities) =>
      Result.try({
        try: () => (settings.side === "client" ? prepareClient : prepareServer)(settings, identities),
        catch: (error) =>
          `${runtime === "Node" ? "OpenSSL" : runtime} refuses the identity, ca, crl or ciphers: ${reasonOf(error)}`
      })
  )
}

const isSignedBy = (certificate: Uint8Array, issuer: Uint8Array): boolean => {
  try {
    const { X509Certificate } = crypto()
    return new X509Certificate(certificate).verify(new X509Certificate(issuer).publicKey)
  } catch {
    return false
  }
}

export const makeTls = (): TlsProvider.Provider => ({
  prepare,
  roots,
  supports: ["crl", "ciphers", "keyLog"],
  crypto,
  isSignedBy,
  sha256: (bytes) => crypto().createHash("sha256").update(bytes).digest()
})
