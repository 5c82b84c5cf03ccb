/** What is measured, on which servers, and what each result is held to. */
import type { Load } from "./load/main.js"

/** A library, or one of this library's drivers. */
export type Library = "native" | "portable" | "node" | "platform" | "effect4"

/** How a server is written. A peer has one form for each transport, its fastest. */
export type Form = "tcp" | "stream" | "pipe" | "udp" | "tls" | "tls-pipe"

export interface Contender {
  /** Its name on the command line. */
  readonly name: string
  readonly label: string
  readonly library: Library
  readonly form: Form
  /** Whether idle connections stay open beside the load. */
  readonly crowded?: boolean
}

/** The speed that one contender should reach, as a multiple of another's. */
export interface Target {
  readonly ours: string
  readonly peer: string
  readonly least: number
}

export interface Case {
  /** Its name on the command line. */
  readonly name: string
  readonly title: string
  /** A case with no load measures the memory of idle connections. */
  readonly load?: Load
  readonly contenders: ReadonlyArray<Contender>
  readonly targets: ReadonlyArray<Target>
}

export const isOurs = ({ library }: Contender): boolean => library === "native" || library === "portable"

const ours = (library: Library, form: Form, how?: string): Contender => ({
  name: form === "stream" || form === "pipe" ? `${library}-${form}` : library,
  label: how === undefined ? library : `${library}, ${how}`,
  library,
  form
})
const node = (form: Form, module: string): Contender => ({ name: "node", label: module, library: "node", form })
const effect4 = (form: Form): Contender => ({ name: "effect4", label: "Effect 4 on Node 22", library: "effect4", form })

const native = ours("native", "tcp", "read and write")
const nativeStream = ours("native", "stream", "stream and sink")
const portable = ours("portable", "tcp", "read and write")
const tcpPeers: ReadonlyArray<Contender> = [
  node("tcp", "node:net"),
  { name: "platform", label: "@effect/platform", library: "platform", form: "tcp" },
  effect4("tcp")
]

const bulk = 256 * 1024

export const cases: ReadonlyArray<Case> = [
  {
    name: "round-trip",
    title: "64-byte round trips, 64 clients",
    load: { kind: "echo", clients: 64, size: 64 },
    contenders: [
      native,
      nativeStream,
      { ...native, name: "native-crowded", label: "native, beside idle connections", crowded: true },
      portable,
      ...tcpPeers
    ],
    targets: [
      { ours: "native", peer: "node", least: 1 },
      { ours: "native", peer: "platform", least: 2 },
      { ours: "native-stream", peer: "platform", least: 1.3 },
      { ours: "native-crowded", peer: "native", least: 0.85 },
      { ours: "portable", peer: "platform", least: 1.3 }
    ]
  },
  {
    name: "connect",
    title: "Connect, echo, close; 32 clients",
    load: { kind: "connect", clients: 32, size: 64 },
    contenders: [native, nativeStream, portable, ...tcpPeers],
    targets: [
      { ours: "native", peer: "node", least: 0.9 },
      { ours: "native", peer: "platform", least: 3 },
      { ours: "native-stream", peer: "platform", least: 1.3 }
    ]
  },
  {
    name: "bulk",
    title: "256 KiB echo, 4 clients",
    load: { kind: "echo", clients: 4, size: bulk },
    contenders: [ours("native", "pipe", "Connection.pipe"), native, portable, ...tcpPeers],
    targets: [{ ours: "native-pipe", peer: "node", least: 2 }, { ours: "native", peer: "node", least: 0.8 }]
  },
  {
    name: "udp",
    title: "64-byte UDP echo, 4 clients in bursts of 32",
    load: { kind: "udp", clients: 4, size: 64 },
    contenders: [
      ours("native", "udp", "in batches"),
      ours("portable", "udp", "in batches"),
      node("udp", "node:dgram"),
      effect4("udp")
    ],
    targets: [{ ours: "native", peer: "node", least: 4 }]
  },
  {
    name: "tls",
    title: "256 KiB echo over TLS, 4 clients",
    load: { kind: "tls", clients: 4, size: bulk },
    contenders: [
      { ...ours("native", "tls-pipe", "Connection.pipe"), name: "native-pipe" },
      ours("native", "tls", "read and write"),
      ours("portable", "tls", "read and write"),
      node("tls", "node:tls"),
      effect4("tls")
    ],
    targets: [{ ours: "native", peer: "node", least: 0.7 }]
  },
  {
    name: "memory",
    title: "Memory per idle connection",
    contenders: [native, portable, ...tcpPeers],
    targets: [{ ours: "native", peer: "platform", least: 2 }]
  }
]
