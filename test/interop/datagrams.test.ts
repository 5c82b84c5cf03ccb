import { Effect, Option } from "#effect"
import { expect, it } from "@effect/vitest"
import { Client, ControlMessage, Datagram, Listener } from "effect-sockets"
import { NodeNetwork } from "effect-sockets/node"
import { closeSync, openSync, readFileSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { connectedPair, readText, text } from "../conformance/connected.js"
import { temporaryDirectory } from "../support/processes.js"
import { python } from "./support/python.js"

const native = Effect.provide(NodeNetwork.layerNative)

for (const [driver, layer] of [["native", NodeNetwork.layerNative], ["portable", NodeNetwork.layerPortable]] as const) {
  for (const address of ["127.0.0.1:0", "[::1]:0"]) {
    it.scopedLive(`UDP on ${address} goes both ways with Python [${driver}]`, () =>
      Effect.gen(function*() {
        const server = yield* Datagram.bind(address, { socketOptions: driver === "native" ? { receiveTtl: true } : {} })
        const peer = yield* python(["udp", server.localAddress.host!, server.localAddress.port!])
        const messages = yield* server.receiveMessages({ min: 3 })
        expect(text(messages[0]!.payload)).toBe("one")
        expect(ControlMessage.find(messages[0]!, ControlMessage.ttl))
          .toEqual(driver === "native" ? Option.some(9) : Option.none())
        yield* server.sendMessages(messages)
        yield* peer.waitFor(/sizes \[3, 0, 60000\]/)
      }).pipe(Effect.provide(layer)))
  }
}

for (const [type, kind] of [["stream", "STREAM"], ["seqpacket", "SEQPACKET"], ["datagram", "DGRAM"]] as const) {
  it.scopedLive(`descriptors and credentials go both ways with Python, on an abstract ${type} socket`, () =>
    Effect.gen(function*() {
      const name = `@effect-sockets-${type}`
      const socketOptions = { receiveCredentials: true }
      const accept = type === "datagram"
        ? Effect.succeed((yield* Datagram.bind(`unix:${name}`, { socketOptions })).socket)
        : (yield* Listener.listen(`unix:${name}`, { type, socketOptions })).acceptSocket
      const peer = yield* python(["descriptors", `SOCK_${kind}`, name])
      const socket = yield* accept
      const [uid, gid] = [process.getuid!(), process.getgid!()]
      const theirs = { pid: peer.process.pid, uid, gid }
      if (type !== "datagram") expect(yield* socket.peerCredentials).toEqual(theirs)

      const message = yield* socket.receiveMessage()
      expect(text(message.payload)).toBe("from python")
      expect(ControlMessage.find(message, ControlMessage.credentials)).toEqual(Option.some(theirs))
      expect(readFileSync(yield* ControlMessage.descriptors(message)[0]!.fd, "utf8")).toBe("through a pipe")

      const path = join(yield* temporaryDirectory, "file")
      writeFileSync(path, "in a file")
      const fd = openSync(path, "r")
      // Root may claim any user, which shows that these are the credentials that were attached.
      const control = [ControlMessage.rights([fd]), ControlMessage.credentials({ pid: process.pid, uid: 12, gid: 34 })]
      yield* socket.sendMessage({ payload: "from node", address: message.address, control })
      closeSync(fd)
      expect((yield* peer.waitFor(/got\|(.*)\n/))[1]).toBe(`from node|in a file|${process.pid}|12|34|0`)
    }).pipe(native))
}

it.scopedLive("a connection goes to Python and comes back", () =>
  Effect.gen(function*() {
    const peer = yield* python(["connections", "effect-sockets-channel"])
    yield* peer.waitFor(/ready/)
    const channel = yield* Client.connect("unix:@effect-sockets-channel")
    expect((yield* peer.waitFor(/peer (\d+)\n/))[1]).toBe(String(process.pid))
    const [client, served] = yield* connectedPair()
    yield* served.write("node, ")
    yield* ControlMessage.sendConnection(channel.socket, served)
    const back = yield* ControlMessage.receiveConnection(channel.socket)
    yield* Effect.andThen(back.write("node again"), back.close)
    expect(yield* readText(client)).toBe("node, python, node again")
  }).pipe(native))
