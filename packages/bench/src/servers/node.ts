/** Echo servers on Node's own modules. This process never loads Effect, which would slow them. */
import * as Dgram from "node:dgram"
import * as Net from "node:net"
import * as Tls from "node:tls"

const [form, key, cert] = process.argv.slice(2)

const echo = (socket: Net.Socket): void => {
  socket.on("data", (data) => {
    if (!socket.write(data)) socket.pause()
  })
  socket.on("drain", () => socket.resume())
  socket.on("error", () => socket.destroy())
}

if (form === "udp") {
  const socket = Dgram.createSocket("udp4", (message, from) => socket.send(message, from.port, from.address))
  socket.bind(0, "127.0.0.1", () => console.log(String(socket.address().port)))
} else {
  const options = { noDelay: true }
  const server = form === "tls" ? Tls.createServer({ ...options, key, cert }, echo) : Net.createServer(options, echo)
  server.listen({ host: "127.0.0.1", port: 0, backlog: 4096 }, () => {
    console.log(String((server.address() as Net.AddressInfo).port))
  })
}
