/** A DNS server on 127.0.0.1:53 that notes each query, for a process in a network namespace of its own. */
import ipaddr from "ipaddr.js"
import { createSocket } from "node:dgram"
import { once } from "node:events"

/** The records of one name. A type that is `silent` gets no reply. */
export type Records = Partial<Record<"A" | "AAAA" | "SRV", ReadonlyArray<string> | "silent">>

const types = { 1: "A", 28: "AAAA", 33: "SRV" } as const

const labels = (name: string) => [...name.split(".").flatMap((label) => [label.length, ...Buffer.from(label)]), 0]

/** Every SRV record has the same port. */
export const dnsServer = async (zone: Readonly<Record<string, Records>>, port: number) => {
  const queries: Array<string> = []
  const socket = createSocket("udp4").on("message", (query, sender) => {
    const parts: Array<string> = []
    let at = 12
    for (; query[at] !== 0; at += query[at]! + 1) parts.push(query.toString("latin1", at + 1, at + 1 + query[at]!))
    const name = parts.join(".").toLowerCase()
    const type = types[query.readUInt16BE(at + 1) as keyof typeof types]
    queries.push(`${type} ${name}`)
    const records = zone[name]?.[type] ?? []
    if (records === "silent") return
    const answers = records.flatMap((text) => {
      const data = type === "SRV"
        ? [0, 0, 0, 0, port >> 8, port & 255, ...labels(text)]
        : ipaddr.parse(text).toByteArray()
      return [0xc0, 12, ...query.subarray(at + 1, at + 5), 0, 0, 0, 0, 0, data.length, ...data]
    })
    const header = [...query.subarray(0, 2), 0x85, name in zone ? 0x80 : 0x83, 0, 1, 0, records.length, 0, 0, 0, 0]
    socket.send(Uint8Array.from([...header, ...query.subarray(12, at + 5), ...answers]), sender.port, sender.address)
  })
  await once(socket.bind(53, "127.0.0.1").unref(), "listening")
  return queries
}
