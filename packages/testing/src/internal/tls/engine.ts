/**
 * A model of one end of TLS. It has the three flights of TLS 1.3, with versions, SNI, ALPN, certificates, suites,
 * resumption, alerts and `close_notify`. It leaves out key exchange and encryption, and uses no timer and no randomness.
 */
import * as Option from "#effect/Option"
import * as Schema from "#effect/Schema"
import type { TlsProvider } from "effect-sockets"
import { encodeRecord, RecordReader, RecordType, type TlsRecord } from "./records.js"
import { choose, type Identity, suitesOf } from "./suites.js"

const Version = Schema.Literals(["TLSv1.3", "TLSv1.2"])
const Chain = Schema.Array(Schema.Uint8ArrayFromBase64)
const Flight = Schema.fromJsonString(Schema.Union([
  Schema.TaggedStruct("ClientHello", {
    versions: Schema.Array(Version),
    alpn: Schema.Array(Schema.String),
    serverName: Schema.optional(Schema.String),
    ciphers: Schema.optional(Schema.Array(Schema.String)),
    ticket: Schema.optional(Schema.String)
  }),
  Schema.TaggedStruct("ServerHello", {
    version: Version,
    alpn: Schema.optional(Schema.String),
    cipher: Schema.optional(Schema.String),
    /** Empty if the session is resumed. */
    chain: Chain,
    ticket: Schema.optional(Schema.String),
    requestCertificate: Schema.Boolean
  }),
  Schema.TaggedStruct("Finished", { chain: Chain })
]))
type Flight = typeof Flight.Type
const encodeFlight = Schema.encodeSync(Flight)
const decodeFlight = Schema.decodeOption(Flight)

const encoder = new TextEncoder()
const decoder = new TextDecoder()
const recordSize = 16 * 1024
const anyCipher = "SIMULATED"
const closeNotify = "close notify"

type Terms = Pick<TlsProvider.Negotiated, "alpn" | "cipher" | "resumed" | "serverName" | "version">

export class SimulatedEngine implements TlsProvider.Engine {
  readonly busy = false
  private readonly reader = new RecordReader()
  private expected: Flight["_tag"] | "data" | "nothing"
  private terms: Terms
  private sent = 0

  constructor(
    private readonly settings: TlsProvider.Settings & { readonly identities: ReadonlyArray<Identity> },
    private readonly events: TlsProvider.EngineEvents,
    serverName: string | undefined,
    private readonly options: TlsProvider.StartOptions
  ) {
    this.terms = { version: settings.maxVersion, alpn: undefined, cipher: anyCipher, serverName }
    this.expected = settings.side === "client" ? "ServerHello" : "ClientHello"
    if (settings.side === "client") {
      const { ciphers, versions } = this
      const ticket = options.ticket && decoder.decode(options.ticket)
      this.fly({ _tag: "ClientHello", versions, alpn: settings.alpn, serverName, ciphers, ticket })
    }
  }

  private get ciphers(): Array<string> | undefined {
    return this.settings.ciphers?.map(({ name }) => name)
  }

  private get versions(): Array<TlsProvider.Version> {
    return Version.literals.filter((version) =>
      version >= this.settings.minVersion && version <= this.settings.maxVersion
    )
  }

  private send(type: number, body: Uint8Array): void {
    this.events.output([encodeRecord(this.sent++, { type, body })])
  }

  private fly(flight: Flight): void {
    this.send(RecordType.handshake, encoder.encode(encodeFlight(flight)))
  }

  private abort(reason: string): void {
    this.expected = "nothing"
    this.send(RecordType.alert, encoder.encode(reason))
    this.events.failed(new Error(reason))
  }

  input(bytes: Uint8Array): void {
    for (const record of this.reader.read(bytes)) {
      if (this.expected === "nothing") return
      if (typeof record === "string") this.abort(record)
      else this.receive(record)
    }
  }

  private receive({ body, type }: TlsRecord): void {
    if (type === RecordType.data && this.expected === "data") {
      if (body.length > 0) this.events.data(body)
    } else if (type === RecordType.alert) {
      const alert = decoder.decode(body)
      this.expected = "nothing"
      if (alert === closeNotify) this.events.ended(true)
      else this.events.failed(new Error(`alert ${alert}`))
    } else {
      const flight = type === RecordType.handshake ? decodeFlight(decoder.decode(body)) : Option.none()
      if (Option.isSome(flight) && flight.value._tag === this.expected) this.advance(flight.value)
      else this.abort("unexpected message")
    }
  }

  private advance(flight: Flight): void {
    const { alpn: ours, identities, requestCertificate } = this.settings
    switch (flight._tag) {
      case "ClientHello": {
        const { serverName } = flight
        const version = this.versions.find((version) => flight.versions.includes(version))
        const alpn = ours.find((name) => flight.alpn.includes(name))
        if (version === undefined) return this.abort("protocol version")
        if (alpn === undefined && ours.length > 0 && flight.alpn.length > 0) {
          return this.abort("no application protocol")
        }
        const chosen = choose(
          identities,
          serverName,
          suitesOf(this.ciphers, version),
          suitesOf(flight.ciphers, version)
        )
        if (chosen === undefined) return this.abort("no shared cipher")
        const { cipher, identity } = chosen
        const ticket = requestCertificate ? undefined : identity.ticket
        const resumed = ticket !== undefined && ticket === flight.ticket
        const chain = resumed ? [] : identity.chain
        this.terms = { version, alpn, cipher: cipher ?? anyCipher, serverName, resumed }
        this.expected = "Finished"
        return this.fly({ _tag: "ServerHello", version, alpn, cipher, chain, ticket, requestCertificate })
      }
      case "ServerHello": {
        const { alpn, chain, cipher = anyCipher, ticket, version } = flight
        this.terms = { ...this.terms, version, alpn, cipher, resumed: chain.length === 0 }
        if (ticket !== undefined) this.options.onTicket?.(encoder.encode(ticket))
        this.secure(flight.chain)
        return this.fly({ _tag: "Finished", chain: flight.requestCertificate ? identities[0]?.chain ?? [] : [] })
      }
      case "Finished":
        return this.secure(flight.chain)
    }
  }

  private secure(chain: ReadonlyArray<Uint8Array>): void {
    this.expected = "data"
    this.events.secured({ ...this.terms, chain, verdict: undefined })
  }

  endInput(): void {
    this.events.ended(false)
  }

  write(bytes: Uint8Array): void {
    for (let start = 0; start < bytes.length; start += recordSize) {
      this.send(RecordType.data, bytes.subarray(start, start + recordSize))
    }
  }

  end(): void {
    this.send(RecordType.alert, encoder.encode(closeNotify))
  }

  destroy(): void {
    this.expected = "nothing"
  }
}
