/** Servers and clients on Node's own modules. This process never loads Effect, which would slow them. */
import { constants } from "node:crypto"
import * as Dgram from "node:dgram"
import * as Net from "node:net"
import * as Tls from "node:tls"
import type { Form } from "../cases.js"
import { backend, form, identity, isBackend, message } from "./arguments.js"
import { helloServer } from "./hello.js"
import { keyValue } from "./key-value.js"
import { dialWith } from "./probe.js"

const host = "127.0.0.1"
const options = { noDelay: true }

/** Writes what `answer` makes of each chunk, with back-pressure. */
const answering = <A>(socket: Net.Socket, answer: (data: A) => Uint8Array | string): void => {
  socket.on("data", (data: A) => {
    const reply = answer(data)
    if (reply.length > 0 && !socket.write(reply)) socket.pause()
  })
  socket.on("drain", () => socket.resume())
  socket.on("error", () => socket.destroy())
}

const echo = (socket: Net.Socket): void => answering(socket, (data: Buffer) => data)

/** One write for all the lines of a chunk. */
const lines = (socket: Net.Socket): void => {
  let rest = ""
  answering(socket.setEncoding("utf8"), (data: string) => {
    const all = (rest + data).split("\n")
    rest = all.pop() ?? ""
    let replies = ""
    for (const line of all) replies += `${line}\n`
    return replies
  })
}

const relay = (near: Net.Socket): void => {
  const far = Net.connect({ host, port: backend, ...options })
  near.on("error", () => far.destroy()).pipe(far).on("error", () => near.destroy()).pipe(near)
}

const listen = (server: Net.Server): void =>
  void server.listen({ host, port: 0, backlog: 4096 }, () => {
    console.log(String((server.address() as Net.AddressInfo).port))
  })

const serve = (handler: (socket: Net.Socket) => void): void => listen(Net.createServer(options, handler))

const dialling = (connect: () => Net.Socket): void =>
  dialWith((goOn) =>
    new Promise((resolve, reject) => {
      const exchange = (): void => {
        const socket = connect().setTimeout(5000, () => reject(new Error("timed out"))).on("error", reject)
        socket.write(message)
        socket.once("data", (reply: Buffer) => {
          if (!message.equals(reply)) return reject(new Error("the reply differs"))
          socket.end()
          if (goOn()) exchange()
          else resolve()
        })
      }
      exchange()
    })
  )

const programs: Partial<Record<Form, () => unknown>> = {
  tcp: () => serve(echo),
  timeout: () => serve((socket) => echo(socket.setTimeout(30_000, () => socket.destroy()))),
  lines: () => serve(lines),
  relay: () => serve(relay),
  udp: () => {
    const socket = Dgram.createSocket("udp4", (message, from) => socket.send(message, from.port, from.address))
    socket.bind(0, host, () => console.log(String(socket.address().port)))
  },
  http: () => listen(helloServer()),
  // As a backend it can resume no session, so every handshake is a full one.
  tls: () => {
    const secureOptions = isBackend ? constants.SSL_OP_NO_TICKET : 0
    listen(Tls.createServer({ ...options, ...identity, secureOptions }, echo))
  },
  "key-value": async () => {
    const session = await keyValue()
    serve((socket) => answering(socket, session()))
  },
  dial: () => dialling(() => Net.connect({ host, port: backend, ...options })),
  "dial-tls": () => {
    const secureContext = Tls.createSecureContext({ ca: identity.cert })
    dialling(() => Tls.connect({ host, port: backend, servername: "localhost", secureContext }).setNoDelay())
  }
}

await programs[form]?.()
