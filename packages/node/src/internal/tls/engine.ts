/** A `TLSSocket` with no socket under it: records go in and come out through a stream of our own. */
import type { SocketError, TlsProvider } from "effect-sockets"
import { Duplex } from "node:stream"
import type { DetailedPeerCertificate, TLSSocket } from "node:tls"
import { noteBuffer } from "../memory/churn.js"
import { free } from "../memory/free.js"

const reasons: ReadonlyArray<readonly [RegExp, SocketError.CertificateReason]> = [
  [/^CERT_HAS_EXPIRED$/, "Expired"],
  [/^CERT_NOT_YET_VALID$/, "NotActivated"],
  [/SELF_SIGNED|^UNABLE_TO_(GET_ISSUER|VERIFY_LEAF)|^CERT_(UNTRUSTED|SIGNATURE_FAILURE)$/, "UnknownCa"]
]

const verdictOf = (socket: TLSSocket): TlsProvider.Negotiated["verdict"] =>
  socket.authorized ? "Trusted" : reasons.find(([code]) => code.test(String(socket.authorizationError)))?.[1] ?? "Other"

const readChain = (socket: TLSSocket): Array<Uint8Array> => {
  // A root is its own issuer, and a peer with no certificate gives an empty object.
  const chain = new Set<Partial<DetailedPeerCertificate>>([socket.getPeerCertificate(true)])
  for (const { issuerCertificate } of chain) if (issuerCertificate !== undefined) chain.add(issuerCertificate)
  return [...chain].flatMap(({ raw }) => raw === undefined ? [] : [raw])
}

/** OpenSSL's reason, without the source file and line that Node's message has. */
export const reasonOf = (error: unknown): string => {
  const { message, reason } = error as { readonly message?: unknown; readonly reason?: unknown }
  return typeof reason === "string"
    ? reason
    : /:SSL routines:[^:]*:([^:]+)/.exec(String(message))?.[1] ?? String(message)
}

export class NodeEngine implements TlsProvider.Engine {
  /** What Node takes for the network. */
  readonly wire: Duplex
  private socket: TLSSocket | undefined
  private chain: ReadonlyArray<Uint8Array> | undefined
  /** How many writes, ends and handshakes have output still to come. */
  private pending = 0
  private outputs = 0

  constructor(private readonly events: TlsProvider.EngineEvents) {
    const output = (chunks: ReadonlyArray<Uint8Array>, done: () => void): void => {
      this.outputs++
      events.output(chunks)
      done()
    }
    this.wire = new Duplex({
      read: () => {},
      write: (chunk: Uint8Array, _, done) => output([chunk], done),
      writev: (writes, done) => output(writes.map(({ chunk }) => chunk as Uint8Array), done)
    })
  }

  get busy(): boolean {
    return this.pending > 0
  }

  readonly fail = (cause: unknown): void => {
    // Let an alert that Node has yet to hand over go first.
    this.settle(() => this.events.failed(new Error(reasonOf(cause), { cause })))
  }

  private readonly finished = (error?: Error | null): void => {
    if (error) this.events.failed(new Error(reasonOf(error), { cause: error }))
    if (--this.pending === 0) this.events.idle()
  }

  /** The peer's chain, as it was at the first call. */
  chainOf(socket: TLSSocket): ReadonlyArray<Uint8Array> {
    return this.chain ??= readChain(socket)
  }

  /** Takes the socket whose handshake has just ended. */
  secured(socket: TLSSocket): void {
    const { events } = this
    this.socket = socket
    socket.on("data", (chunk: Buffer) => {
      noteBuffer(chunk.length)
      events.data(new Uint8Array(chunk.buffer, chunk.byteOffset, chunk.length))
    })
    // The wire never ends, so only a close_notify gets here.
    socket.on("end", () => events.ended(true))
    // Busy until Node has nothing in hand, so that a close_notify comes out at once even if the program ends next.
    this.pending++
    this.settle(this.finished)
    const { servername } = socket as { readonly servername?: unknown }
    events.secured({
      version: socket.getProtocol() === "TLSv1.3" ? "TLSv1.3" : "TLSv1.2",
      cipher: socket.getCipher().standardName,
      alpn: typeof socket.alpnProtocol === "string" ? socket.alpnProtocol : undefined,
      serverName: typeof servername === "string" ? servername : undefined,
      chain: this.chainOf(socket),
      verdict: verdictOf(socket)
    })
  }

  /** Calls `next` once Node has gone quiet. It hands over the next output one turn of the loop after the last. */
  private settle(next: () => void): void {
    const outputs = this.outputs
    setImmediate(() => setImmediate(() => outputs === this.outputs ? next() : this.settle(next)))
  }

  input(bytes: Uint8Array): void {
    // Not `push`, which may keep the bytes for later. Node's listener copies them at once.
    if (!this.wire.destroyed) this.wire.emit("data", bytes)
  }

  endInput(): void {
    // Node would report this end like a close_notify, so it is not told. What it has yet to say comes first.
    this.settle(() => setImmediate(() => this.events.ended(false)))
  }

  write(bytes: Uint8Array): void {
    // With no write under way, OpenSSL has encrypted the bytes before this returns.
    this.pending++
    this.socket?.write(bytes, this.finished)
  }

  end(): void {
    this.pending++
    this.socket?.end(this.finished)
  }

  recycle(chunks: ReadonlyArray<Uint8Array>): void {
    free(chunks)
  }

  destroy(): void {
    this.wire.destroy()
  }
}
