import { Effect, Queue } from "#effect"
import { expect, layer } from "@effect/vitest"
import { type Address, Client, Listener, ProxyProtocol, Service, Tls } from "effect-sockets"
import { NodeNetwork } from "effect-sockets/node"
import { writeFileSync } from "node:fs"
import { join } from "node:path"
import { readText, text } from "../conformance/connected.js"
import { ca, localhost } from "../support/certificates.js"
import { freePort, start, temporaryDirectory, waitForPort } from "../support/processes.js"
import { peer } from "./support/peers.js"

const trusted = ["127.0.0.1"]

/** An HAProxy on both loopback addresses, with the given lines in its one section. It gives its port. */
const haproxy = (lines: ReadonlyArray<string>, bind = "") =>
  Effect.gen(function*() {
    const [port, probe] = [yield* freePort, yield* freePort]
    const file = join(yield* temporaryDirectory, "haproxy.cfg")
    const defaults = ["defaults", "mode tcp", "timeout connect 30s", "timeout client 30s", "timeout server 30s"]
    const front = ["listen front", `bind 127.0.0.1:${port},[::1]:${port} ${bind}`, ...lines]
    writeFileSync(file, [...defaults, ...front, "frontend probe", `bind 127.0.0.1:${probe}`, ""].join("\n"))
    yield* start(peer("haproxy", "haproxy"), ["-db", "-n", "100", "-f", file])
    yield* waitForPort(probe)
    return port
  })

const backend = (handler: Service.Handler<Listener.Accepted, unknown, Tls.Tls>) =>
  Effect.gen(function*() {
    const listener = yield* Listener.listen("127.0.0.1:0")
    yield* Service.make(listener.connections, handler)
    return listener.localAddress.toString()
  })

const report = (c: ProxyProtocol.Relayed) =>
  c.write([`v${c.proxyHeader.version}`, c.remoteAddress, c.localAddress].join(" "))

const reporter = backend(ProxyProtocol.handler(report, { trusted }))

const addressesOf = (client: { localAddress: Address.Address; remoteAddress: Address.Address }) =>
  [client.localAddress, client.remoteAddress].join(" ")

layer(NodeNetwork.layer, { excludeTestServices: true })("HAProxy", (it) => {
  it.scoped("tells two services who their clients are, one in each version, over IPv4 and IPv6", () =>
    Effect.gen(function*() {
      const port = yield* haproxy([
        "balance roundrobin",
        `server one ${yield* reporter} send-proxy`,
        `server two ${yield* reporter} send-proxy-v2`
      ])
      for (const [host, localAddress] of [["127.0.0.1", "127.0.0.7:0"], ["[::1]", "[::1]:0"]]) {
        for (const version of ["v1", "v2"]) {
          const client = yield* Client.connect(`${host}:${port}`, { localAddress })
          expect(yield* readText(client)).toBe(`${version} ${addressesOf(client)}`)
        }
      }
    }))

  it.scoped("sends fields and a checksum that verifies, ahead of the client's own TLS", () =>
    Effect.gen(function*() {
      const server = yield* backend(ProxyProtocol.handler(
        Tls.handler(
          (c) =>
            c.write(
              [c.remoteAddress, ...c.proxyHeader.fields.map(({ type, value }) => `${type}=${text(value)}`)].join(" ")
            ),
          { identity: localhost }
        ),
        { trusted }
      ))
      const port = yield* haproxy([
        "unique-id-format id-%cp",
        `server one ${server} send-proxy-v2 proxy-v2-options crc32c,unique-id`
      ])
      const client = yield* Client.connect(`127.0.0.1:${port}`, { tls: { ca, serverName: "localhost" } })
      expect(yield* readText(client)).toBe(`${client.localAddress.toString()} 5=id-${client.localAddress.port}`)
    }))

  it.scoped("makes health checks that name no client", () =>
    Effect.gen(function*() {
      const checks = yield* Queue.unbounded<ProxyProtocol.Header>()
      const server = yield* backend(
        ProxyProtocol.handler((c) => Effect.andThen(Queue.offer(checks, c.proxyHeader), c.write("up")), { trusted })
      )
      yield* haproxy(["option tcp-check", "tcp-check expect string up", `server one ${server} send-proxy-v2 check`])
      expect(yield* Queue.take(checks)).toMatchObject({ version: 2, remoteAddress: undefined })
    }))

  it.scoped("accepts the headers that encode writes", () =>
    Effect.gen(function*() {
      const port = yield* haproxy([`server one ${yield* reporter} send-proxy-v2`], "accept-proxy")
      for (const pair of [["192.0.2.1:1", "192.0.2.2:2"], ["[2001:db8::1]:1", "[2001:db8::2]:2"]]) {
        const [remoteAddress, localAddress] = pair
        for (
          const more of [
            { version: 1 },
            { version: 2, checksum: true, fields: [{ type: 2, value: "a.test" }] }
          ] as const
        ) {
          const client = yield* Client.connect(`127.0.0.1:${port}`)
          yield* client.write(yield* Effect.fromResult(ProxyProtocol.encode({ remoteAddress, localAddress, ...more })))
          expect(yield* readText(client)).toBe(`v2 ${pair.join(" ")}`)
        }
      }
    }))
})
