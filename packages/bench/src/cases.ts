/** What is measured, and on which programs. */
import type { Load } from "./load/main.js"

/** One of this library's drivers, or a peer. */
export type Library = "native" | "portable" | "node" | "platform" | "haproxy" | "redis"

/** How a program is written. Node has one form for each case: the fastest usual one. */
export type Form =
  | "tcp"
  | "gen"
  | "stream"
  | "timeout"
  | "idle"
  | "lines"
  | "respond"
  | "pipe"
  | "relay"
  | "udp"
  | "http"
  | "tls"
  | "key-value"
  | "dial"
  | "dial-tls"

export interface Contender {
  /** Its name on the command line. */
  readonly name: string
  readonly label: string
  readonly library: Library
  readonly form: Form
  /** Whether idle connections stay open beside the load. */
  readonly crowded?: boolean
}

export interface Case {
  /** Its name on the command line. */
  readonly name: string
  readonly title: string
  /** A case with no load measures the memory of idle connections. */
  readonly load?: Load
  /** An echo server of this form runs beside the measured program, which dials it. */
  readonly backend?: "tcp" | "tls"
  /** Node's cost varies so much between rounds that its best one is what counts. */
  readonly againstBest?: boolean
  readonly contenders: ReadonlyArray<Contender>
}

export const isOurs = ({ library }: Contender): boolean => library === "native" || library === "portable"

const ours = (form: Form, label: string, name = "native"): Contender => ({ name, label, library: "native", form })
const node = (form: Form, label: string): Contender => ({ name: "node", label, library: "node", form })

const native = ours("tcp", "`read` and `write`")
const stream = ours("stream", "`stream` and `sink`", "stream")
const portable: Contender = { name: "portable", label: "The portable driver", library: "portable", form: "tcp" }
const platform: Contender = { name: "platform", label: "Effect's own sockets", library: "platform", form: "tcp" }
const net = node("tcp", "`node:net`")

const small = { kind: "echo", clients: 64, size: 64 } as const
const bulk = { kind: "echo", clients: 4, size: 256 * 1024 } as const

export const cases: ReadonlyArray<Case> = [
  {
    name: "round-trip",
    title: "64-byte round trips, 64 clients",
    load: small,
    contenders: [
      native,
      stream,
      { ...ours("tcp", "Beside idle connections", "crowded"), crowded: true },
      portable,
      platform,
      net
    ]
  },
  {
    name: "time-out",
    title: "Round trips with a time-out",
    load: small,
    contenders: [
      ours("timeout", "`socket.setTimeout`"),
      ours("idle", "`Handler.idleTimeout`", "idle"),
      node("timeout", "`node:net`")
    ]
  },
  {
    name: "line",
    title: "One line each way",
    load: { kind: "lines", clients: 64, size: 32, count: 1 },
    contenders: [
      ours("lines", "`Framing.lines`"),
      ours("respond", "`Framing.respond`", "respond"),
      node("lines", "`node:net`")
    ]
  },
  {
    name: "pipeline",
    title: "16 pipelined lines",
    load: { kind: "lines", clients: 64, size: 32, count: 16 },
    contenders: [ours("respond", "`Framing.respond`"), node("lines", "`node:net`")]
  },
  {
    name: "connect",
    title: "Connect, echo, close",
    load: { kind: "connect", clients: 32, size: 64 },
    contenders: [native, ours("gen", "The same, in `Effect.gen`", "gen"), stream, platform, net]
  },
  {
    name: "dial",
    title: "Dial with a time-out, echo, close",
    load: { kind: "dial", clients: 32, size: 64 },
    backend: "tcp",
    contenders: [ours("dial", "`Client.connect`"), node("dial", "`node:net`")]
  },
  {
    name: "http",
    title: "HTTP requests from wrk",
    load: { kind: "wrk", clients: 64, size: 0 },
    contenders: [ours("http", "`NodeHttp.serve`"), node("http", "`node:http`")]
  },
  {
    name: "handshake",
    title: "A full TLS handshake, as server",
    load: { kind: "handshake", clients: 8, size: 64 },
    contenders: [ours("tls", "`Tls.server`"), node("tls", "`node:tls`")]
  },
  {
    name: "dial-tls",
    title: "A full TLS handshake, as client",
    load: { kind: "dial", clients: 8, size: 64 },
    backend: "tls",
    contenders: [ours("dial-tls", "`Client.connect`"), node("dial-tls", "`node:tls`")]
  },
  {
    name: "bulk",
    title: "256 KiB echo",
    load: bulk,
    againstBest: true,
    contenders: [ours("pipe", "`Connection.pipe`"), { ...native, name: "read" }, net]
  },
  {
    name: "relay",
    title: "256 KiB each way through a relay",
    load: bulk,
    backend: "tcp",
    againstBest: true,
    contenders: [
      ours("relay", "`Connection.relay`"),
      { name: "haproxy", label: "HAProxy", library: "haproxy", form: "relay" },
      node("relay", "`node:net`")
    ]
  },
  {
    name: "tls",
    title: "256 KiB echo over TLS",
    load: { ...bulk, kind: "tls" },
    contenders: [ours("tls", "`read` and `write`"), node("tls", "`node:tls`")]
  },
  {
    name: "udp",
    title: "64-byte UDP echo, in bursts of 32",
    load: { kind: "udp", clients: 4, size: 64 },
    contenders: [ours("udp", "In batches"), node("udp", "`node:dgram`")]
  },
  {
    name: "key-value",
    title: "SET and GET from redis-benchmark, 16 to a pipeline",
    load: { kind: "redis", clients: 50, size: 3, count: 16 },
    contenders: [
      ours("key-value", "The key-value example"),
      { name: "redis", label: "Redis", library: "redis", form: "key-value" },
      node("key-value", "`node:net`")
    ]
  },
  { name: "memory", title: "Memory for each idle connection", contenders: [native, portable, platform, net] }
]
