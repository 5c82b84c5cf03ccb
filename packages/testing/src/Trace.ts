/** What happened on a simulated network: as data, as a timeline, as a Mermaid diagram and as a pcap file. */
import type { Address } from "effect-sockets"
import * as Pcap from "./internal/trace/pcap.js"
import type { RecordType } from "./internal/types/network.js"

/** What a TCP segment is for. An `ack` ends the handshake or offers room; a `probe` asks whether the peer is there. */
export type SegmentKind = "syn" | "syn-ack" | "ack" | "data" | "fin" | "reset" | "probe"

/** Why a packet reached no socket. */
export type DropReason = "loss" | "partition" | "host down" | "queue full" | "no socket"

/** A packet arrived, or was dropped. */
export interface Packet {
  readonly _tag: "Packet"
  /** When it arrived or was dropped, in milliseconds on the clock in use. */
  readonly time: number
  readonly sentAt: number
  /** The names of the hosts. */
  readonly from: string
  readonly to: string
  readonly protocol: "tcp" | "udp" | "unix"
  readonly source: Address.Address
  readonly destination: Address.Address
  readonly payload: Uint8Array
  /** For TCP: the kind, and how many bytes of data its sender had sent before it and had received. */
  readonly segment: { readonly kind: SegmentKind; readonly offset: number; readonly received: number } | undefined
  readonly dropped: DropReason | undefined
}

/** The test changed the network, or a failure that it had planned took place. */
export interface Fault {
  readonly _tag: "Fault"
  readonly time: number
  /** The hosts concerned, or none for the whole network. */
  readonly hosts: ReadonlyArray<string>
  readonly description: string
}

/** A look-up was answered. */
export interface Lookup {
  readonly _tag: "Lookup"
  readonly time: number
  readonly host: string
  readonly name: string
  readonly type: RecordType
  /** The records in words, or the tag of the error. */
  readonly answer: string
}

/** Something that happened. */
export type Event = Packet | Fault | Lookup

/** The newest events of a run, oldest first. To show only some, filter `events`. */
export interface Trace {
  readonly events: ReadonlyArray<Event>
  /** How many older events no longer fitted. */
  readonly omitted: number
}

const previewLength = 32

/** Text on one line, in printable ASCII. */
const printable = (text: string): string =>
  JSON.stringify(text).slice(1, -1).replace(
    /[^ -~]/g,
    (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`
  )

const preview = (payload: Uint8Array): string => {
  const text = printable(String.fromCharCode(...payload.subarray(0, previewLength))).replaceAll("\\u00", "\\x")
  return `${payload.length} B "${text}"${payload.length > previewLength ? "..." : ""}`
}

const summary = (event: Event): string => {
  if (event._tag === "Fault") return printable(event.description)
  if (event._tag === "Lookup") return printable(`look up ${event.type} ${event.name}: ${event.answer}`)
  const { destination, dropped, payload, protocol, segment, source } = event
  const ends = [source, destination].map((address) => address.port ?? printable(address.toString())).join(">")
  const what = segment === undefined || segment.kind === "data" ? preview(payload) : segment.kind.toUpperCase()
  return `${protocol} ${ends} ${what}${dropped === undefined ? "" : ` (dropped: ${dropped})`}`
}

const hostsOf = (event: Event): ReadonlyArray<string> =>
  event._tag === "Packet" ? [event.from, event.to] : event._tag === "Lookup" ? [event.host] : event.hosts

const seconds = (event: Event): string => `${(event.time / 1000).toFixed(6)}s`

/** One line for each event, with the first 32 bytes of each payload. */
export const toTimeline = ({ events, omitted }: Trace): string => {
  const actors = events.map((event) => printable(hostsOf(event).join(event._tag === "Packet" ? " -> " : ", ")))
  const width = actors.reduce((widest, text) => Math.max(widest, text.length), 0)
  const lines = events.map((event, index) =>
    `${seconds(event).padStart(13)}  ${(actors[index] ?? "").padEnd(width)}  ${summary(event)}\n`
  )
  return `${omitted > 0 ? `(${omitted} earlier events omitted)\n` : ""}${lines.join("")}`
}

/** Mermaid reads these characters as syntax, or as HTML. */
const escape = (text: string): string => text.replace(/[#;<>&%"`$\\:]/g, (char) => `#${char.charCodeAt(0)};`)

/** A Mermaid sequence diagram, with one participant for each host. A dropped packet ends in a cross. */
export const toMermaid = ({ events, omitted }: Trace): string => {
  const ids = new Map([...new Set(events.flatMap(hostsOf))].map((name, index) => [name, `h${index + 1}`]))
  const line = (event: Event): string => {
    const label = escape(`${seconds(event)} ${summary(event)}`)
    const own = hostsOf(event).map((name) => ids.get(name))
    if (event._tag === "Packet") return `${own.join(event.dropped === undefined ? "->>" : "-x")}: ${label}`
    const over = own.length > 0 ? own : [...ids.values()]
    return over.length === 0 ? `%% ${label}` : `Note over ${[...new Set([over[0], over.at(-1)])].join(",")}: ${label}`
  }
  const lines = [
    ...[...ids].map(([name, id]) => `participant ${id} as ${escape(printable(name))}`),
    ...omitted > 0 ? [`%% ${omitted} earlier events omitted`] : [],
    ...events.map(line)
  ]
  return `sequenceDiagram\n${lines.map((text) => `  ${text}\n`).join("")}`
}

/** A pcap file of the TCP and UDP packets that reached their host, each at the time of its arrival. */
export const toPcap = ({ events }: Trace): Uint8Array =>
  Pcap.toPcap(events.filter((event): event is Packet =>
    event._tag === "Packet" && event.protocol !== "unix" &&
    (event.dropped === undefined || event.dropped === "no socket")
  ))
