/** Dials through a list of two proxies, of which the first is down. */
import { Console, Effect } from "effect"
import { Client, Connection, Listener, ProxyResolver, Service } from "effect-sockets"
import { socks5 } from "../socks5.js"

const report = (event: Client.Event) =>
  event._tag === "Connecting"
    ? Console.log(`  connecting to ${ProxyResolver.format(event.route)}`)
    : event._tag === "ProxyNegotiated"
    ? Console.log("  the tunnel is open")
    : Effect.void

export const proxies = Effect.scoped(Effect.gen(function*() {
  const listen = Listener.listen("127.0.0.1:0")
  const [echo, down, up] = yield* Effect.all([listen, listen, listen])
  yield* Effect.forkScoped(Service.serve(echo.connections, (client) => Connection.pipe(client, client)))
  yield* Effect.forkScoped(Service.serve(up.connections, (client) => Effect.ignore(socks5(client))))
  // An open connection keeps the system from giving the closed port to another program.
  yield* Effect.all([Client.connect(down.localAddress), down.accept, down.close])

  yield* Console.log(`Dialling ${echo.localAddress.toString()} with two SOCKS5 proxies, the first of them down:`)
  const defaultProxy = [down, up].map(({ localAddress }) => `socks5://${localAddress.toString()}`)
  const connection = yield* Client.connect(echo.localAddress, { timeout: "5 seconds", onEvent: report }).pipe(
    Effect.provide(ProxyResolver.layer({ defaultProxy }))
  )
  yield* connection.write("hello")
  const answer = new TextDecoder().decode(yield* connection.readExactly(5))
  yield* Console.log(`  failed over to ${ProxyResolver.format(connection.route)}, and "${answer}" came back`)
}))
