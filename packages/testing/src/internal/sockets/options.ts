/** Which sockets have which options, and their defaults, as on Linux. */
import type { Address, Driver } from "effect-sockets"

export type Kind = "tcp" | "udp" | "unix"

const all: ReadonlyArray<Kind> = ["tcp", "udp", "unix"]
const inet: ReadonlyArray<Kind> = ["tcp", "udp"]

const table: Record<Driver.OptionName, readonly [initial: number, kinds: ReadonlyArray<Kind>]> = {
  broadcast: [0, all],
  ipv6Only: [0, inet],
  keepAlive: [0, all],
  keepAliveCount: [9, ["tcp"]],
  keepAliveIdle: [7200, ["tcp"]],
  keepAliveInterval: [75, ["tcp"]],
  multicastLoopback: [1, inet],
  multicastTtl: [1, inet],
  noDelay: [1, ["tcp"]],
  receiveBufferSize: [208 * 1024, all],
  receiveCredentials: [0, ["unix"]],
  receivePacketInfo: [0, inet],
  receiveTimestamp: [0, all],
  receiveTos: [0, inet],
  receiveTtl: [0, inet],
  reuseAddress: [0, all],
  reusePort: [0, inet],
  sendBufferSize: [208 * 1024, all],
  tos: [0, inet],
  ttl: [64, inet],
  userTimeout: [0, ["tcp"]]
}

/** Linux lets TCP's buffers grow by themselves. Here they start large. */
const tcpBufferSize = 1024 * 1024

export const hasOption = (kind: Kind, family: Address.Family, name: Driver.OptionName): boolean =>
  table[name][1].includes(kind) && (name !== "ipv6Only" || family === "ipv6")

export const defaultOption = (kind: Kind, name: Driver.OptionName): number =>
  kind === "tcp" && (name === "receiveBufferSize" || name === "sendBufferSize") ? tcpBufferSize : table[name][0]
