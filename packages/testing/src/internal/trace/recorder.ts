/** Keeps the newest events of a run. Without a trace there is no recorder, and no event is ever built. */
import type { Address, Resolver } from "effect-sockets"
import type * as Trace from "../../Trace.js"
import { Fifo } from "../fifo.js"
import type { Timeline } from "../time/timeline.js"
import { type Micros, millisecond } from "../time/timers.js"
import type { RecordType } from "../types/network.js"

interface Host {
  readonly name: string
}

const sizeOf = (event: Trace.Event | undefined): number => event?._tag === "Packet" ? event.payload.length : 0

export class Recorder {
  private readonly events = new Fifo<Trace.Event>()
  private bytes = 0
  private omitted = 0

  constructor(private readonly time: Timeline, private readonly maxEvents: number, private readonly maxBytes: number) {}

  snapshot(): Trace.Trace {
    const events = Array.from({ length: this.events.length }, (_, index) => this.events.at(index) ?? []).flat()
    return { events, omitted: this.omitted }
  }

  private get now(): number {
    return this.time.now / millisecond
  }

  private add(event: Trace.Event): void {
    this.events.push(event)
    this.bytes += sizeOf(event)
    for (; this.events.length > this.maxEvents || this.bytes > this.maxBytes; this.omitted++) {
      this.bytes -= sizeOf(this.events.shift())
    }
  }

  packet(
    path: { readonly from: Host; readonly to: Host },
    source: Address.Address,
    destination: Address.Address,
    payload: Uint8Array,
    sentAt: Micros,
    dropped: Trace.DropReason | undefined,
    segment?: Trace.Packet["segment"]
  ): void {
    this.add({
      _tag: "Packet",
      time: this.now,
      sentAt: sentAt / millisecond,
      from: path.from.name,
      to: path.to.name,
      protocol: segment !== undefined ? "tcp" : source.family === "unix" ? "unix" : "udp",
      source,
      destination,
      payload: payload.slice(),
      segment: segment && { kind: segment.kind, offset: segment.offset, received: segment.received },
      dropped
    })
  }

  /** Data on a Unix socket. */
  local(host: Host, source: Address.Unix, destination: Address.Unix, payload: Uint8Array): void {
    this.packet({ from: host, to: host }, source, destination, payload, this.time.now, undefined)
  }

  fault(hosts: ReadonlyArray<Host>, description: string): void {
    this.add({ _tag: "Fault", time: this.now, hosts: [...new Set(hosts.map(({ name }) => name))], description })
  }

  lookup(
    host: Host,
    name: string,
    type: RecordType,
    result: string | ReadonlyArray<string | Resolver.SrvRecord>
  ): void {
    const answer = typeof result === "string"
      ? result
      : result.map((record) => typeof record === "string" ? record : `${record.target}:${record.port}`).join(", ")
    this.add({ _tag: "Lookup", time: this.now, host: host.name, name, type, answer })
  }
}
