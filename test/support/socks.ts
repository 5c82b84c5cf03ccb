/** A SOCKS5 server for tests, on whichever driver is provided. */
import { Effect } from "#effect"
import { Address, Client, type Connection, type Endpoint } from "effect-sockets"
import { relay, serve } from "./servers.js"

export interface SocksOptions {
  /** A free loopback port by default. */
  readonly address?: Address.Input
  /** The only login that it takes. By default it asks for none. */
  readonly login?: { readonly username: string; readonly password: string }
  /** Where a request really leads, for names that no resolver knows. By default, where it says. */
  readonly redirect?: (request: Endpoint.Endpoint) => Client.Target
}

const counted = (client: Connection.Connection) =>
  Effect.flatMap(client.readExactly(1), ([length = 0]) => client.readExactly(length))

const text = (client: Connection.Connection) => Effect.map(counted(client), (bytes) => Buffer.from(bytes).toString())

const reply = (code: number) => Uint8Array.of(5, code, 0, 1, 0, 0, 0, 0, 0, 0)

/** Starts the server, which goes with the scope. `requests` gains each destination as it is asked for. */
export const socksServer = ({ address: at, login, redirect }: SocksOptions = {}) =>
  Effect.gen(function*() {
    const requests: Array<Endpoint.Endpoint> = []
    const address = yield* serve((client) =>
      Effect.gen(function*() {
        const [version] = yield* client.readExactly(1)
        if (version !== 5) return
        const method = login === undefined ? 0 : 2
        if (!(yield* counted(client)).includes(method)) return yield* client.write(Uint8Array.of(5, 0xff))
        yield* client.write(Uint8Array.of(5, method))
        if (login !== undefined) {
          yield* client.readExactly(1)
          const [username, password] = yield* Effect.all([text(client), text(client)])
          const accepted = username === login.username && password === login.password
          yield* client.write(Uint8Array.of(1, accepted ? 0 : 1))
          if (!accepted) return
        }
        const [, , , type] = yield* client.readExactly(4)
        const host = type === 3
          ? yield* text(client)
          : Address.unsafeInet(yield* client.readExactly(type === 1 ? 4 : 16), 0).host
        const request = { host, port: Buffer.from(yield* client.readExactly(2)).readUInt16BE() }
        requests.push(request)
        const target = yield* Effect.tapError(
          Client.connect(redirect?.(request) ?? request, { enableProxy: false }),
          (error) => client.write(reply(error._tag === "ConnectionRefused" ? 5 : 4))
        )
        yield* client.write(reply(0))
        yield* relay(client, target)
      }), at)
    const userinfo = login ? `${encodeURIComponent(login.username)}:${encodeURIComponent(login.password)}@` : ""
    return { address, uri: `socks5://${userinfo}${address.toString()}`, requests }
  })
