/** The server's side of SOCKS5 (RFC 1928): CONNECT, with no login. `socks-server.ts` and the tour both use it. */
import { Effect } from "effect"
import { Address, Client, Connection, type SocketError } from "effect-sockets"

const codes: Partial<Record<SocketError.DialError["_tag"], number>> = {
  PermissionDenied: 2,
  NetworkUnreachable: 3,
  HostUnreachable: 4,
  NameNotFound: 4,
  ConnectionRefused: 5,
  TimedOut: 6
}

const reply = (code: number, { bytes, port }: Address.Inet = Address.unsafeInet(new Uint8Array(4), 0)) =>
  Uint8Array.of(5, code, 0, bytes.length === 4 ? 1 : 4, ...bytes, port >> 8, port & 0xff)

/** Reads the greeting and the request. It gives the destination, or nothing once it has refused. */
const readRequest = (client: Connection.Connection) =>
  Effect.gen(function*() {
    const counted = Effect.flatMap(client.readExactly(1), ([length = 0]) => client.readExactly(length))
    const refuse = (answer: Uint8Array) => Effect.as(client.write(answer), undefined)

    const [version] = yield* client.readExactly(1)
    if (version !== 5 || !(yield* counted).includes(0)) return yield* refuse(Uint8Array.of(5, 0xff))
    yield* client.write(Uint8Array.of(5, 0))

    const [, command, , type] = yield* client.readExactly(4)
    if (command !== 1) return yield* refuse(reply(7))
    if (type !== 1 && type !== 3 && type !== 4) return yield* refuse(reply(8))
    const host = type === 3
      ? new TextDecoder().decode(yield* counted)
      : Address.unsafeInet(yield* client.readExactly(type === 1 ? 4 : 16), 0).host
    const [high = 0, low = 0] = yield* client.readExactly(2)
    return { host, port: high << 8 | low }
  })

/** Serves one client until both directions have ended. */
export const socks5 = (client: Connection.Connection) =>
  Effect.gen(function*() {
    const destination = yield* Effect.timeout(readRequest(client), "10 seconds")
    if (destination === undefined) return
    const target = yield* Client.connect(destination, { timeout: "30 seconds", enableProxy: false }).pipe(
      Effect.tapError((error) => client.write(reply(codes[error._tag] ?? 1)))
    )
    yield* client.write(reply(0, Address.isInet(target.localAddress) ? target.localAddress : undefined))
    yield* Connection.relay(client, target)
  })
