/** Putting TLS on a connection: the handshake, from the first byte to the settled session. */
import * as Effect from "#effect/Effect"
import * as Result from "#effect/Result"
import type { Connection } from "../../Connection.js"
import { Readable, Writable } from "../../Driver.js"
import { BadCertificate, type TlsError } from "../../SocketError.js"
import type { Secured } from "../../Tls.js"
import type { Engine, EngineEvents } from "../../TlsProvider.js"
import { type Checked, invalid, quote } from "../input/arguments.js"
import { parseIp } from "../input/ip.js"
import { asciiHost, withoutFinalDot } from "../routes/host.js"
import type { Core } from "../socket/core.js"
import { counted, reading } from "../socket/errno.js"
import { coreOf, extend } from "../views/connection.js"
import { judge, type Terms } from "./judge.js"
import { operation } from "./material.js"
import { Resumption } from "./sessions.js"
import { TlsTransport } from "./transport.js"

/** A server's name as a certificate would have it. */
export const checkServerName = (serverName: string): Checked<string> => {
  const bare = typeof serverName === "string" ? serverName.replace(/^\[(.*:.*)\]$/, "$1") : ""
  const name = asciiHost(bare)
  return name === undefined
    ? invalid(operation, `serverName must be a host name or an IP address, not ${quote(serverName)}`)
    : Result.succeed(withoutFinalDot(name).toLowerCase())
}

const numbers = new WeakMap<object, number>()
let callbacks = 0

const numberOf = (callback: object): number =>
  numbers.get(callback) ?? numbers.set(callback, ++callbacks).get(callback) ?? 0

/** A session stays with its options, its name, its waivers, its very `accept`, and the way by which it went. */
const resumptionFor = ({ localAddress, remoteAddress }: Connection, { name, options, prepared }: Terms): Resumption =>
  new Resumption(
    prepared.sessions,
    [
      prepared.id,
      name,
      prepared.waived.toSorted().join(),
      options.accept && numberOf(options.accept),
      String(localAddress).replace(/:\d+$/, ""),
      String(remoteAddress)
    ].join(" ")
  )

const negotiate = Effect.fnUntraced(function*(
  core: Core,
  transport: TlsTransport,
  terms: Terms,
  resumption: Resumption | undefined
) {
  const { name, prepared } = terms
  const limits = { timeout: Math.min(prepared.timeout, core.waits.timeout), eager: true, details: { target: name } }
  const step = { name: operation, family: reading }
  const negotiated = yield* core.retry({ ...step, events: Readable }, () => transport.handshake(), limits)
  const { alpn, cipher, resumed = false, serverName, version } = negotiated
  // What a provider remembers of a session's verdict may be out of date, unless it is one that we offered.
  const shown = resumed ? resumption?.offered?.shown ?? { ...negotiated, verdict: undefined } : negotiated
  const { chain, excused, holdsUntil } = yield* judge(
    terms,
    shown,
    (reasons, detail) =>
      Effect.fail(counted(new BadCertificate({ ...core.details(operation, { target: name, detail }), reasons })))
  )
  resumption?.pass(shown, holdsUntil)
  transport.admit()
  // A peer that has gone by now is for the first read or write to report: it may have sent data first.
  const flushed = (): "EAGAIN" | undefined => transport.flush() === "EAGAIN" ? "EAGAIN" : undefined
  yield* core.retry({ ...step, events: Writable }, flushed, limits)
  const peer = { peerCertificate: chain[0], peerChain: chain, ...excused.length > 0 && { excused } }
  return { version, cipher, alpn, serverName: name ?? serverName, ...peer, resumed }
})

const start =
  ({ name, options: { keyLog }, prepared }: Terms, resumption?: Resumption) => (events: EngineEvents): Engine =>
    // RFC 6066 section 3: an IP address is never sent as the name.
    prepared.start(events, name === undefined || parseIp(name) !== undefined ? undefined : name, {
      ticket: resumption?.offered?.ticket,
      onTicket: resumption?.onTicket,
      onKey: keyLog && ((line) => {
        try {
          keyLog(line)
        } catch {
          // What it threw may hold the line.
          events.failed(new Error("the keyLog callback threw"))
        }
      })
    })

export const secure = <C extends Connection>(connection: C, terms: Terms): Effect.Effect<C & Secured, TlsError> =>
  Effect.uninterruptibleMask((restore): Effect.Effect<C & Secured, TlsError> => {
    const core = coreOf(connection)
    if (core.closed) return core.failClosed(operation)
    if (core.output.ended || core.output.torn || core.output.busy) {
      return Effect.fromResult(invalid(operation, "the connection's output has ended, or a write on it is unfinished"))
    }
    const resumption = terms.prepared.resumes ? resumptionFor(connection, terms) : undefined
    const transport = core.upgrade((lower, head) =>
      new TlsTransport(lower, head, start(terms, resumption), terms.options.allowTruncation === true)
    )
    return restore(negotiate(core, transport, terms, resumption)).pipe(
      Effect.onError(() => Effect.andThen(Effect.sync(() => resumption?.forget()), connection.close)),
      Effect.map((tls) => extend(connection, { tls }))
    )
  })
