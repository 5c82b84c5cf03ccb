import { Effect } from "#effect"
import { expect, it } from "@effect/vitest"
import { ProxyProtocol } from "effect-sockets"
import { NodeNetwork } from "effect-sockets/node"
import { PlatformHttpServer } from "effect-sockets/platform"
import { writeFileSync } from "node:fs"
import { join } from "node:path"
import { ca, localhost } from "../support/certificates.js"
import { start, temporaryDirectory } from "../support/processes.js"
import { serveApp } from "../support/web.js"
import { peer } from "./support/peers.js"

const curl = (...args: ReadonlyArray<string>) =>
  Effect.gen(function*() {
    const child = yield* start(peer("curl", "curl"), ["-q", "--silent", "--show-error", "--noproxy", "*", ...args])
    expect(yield* child.exit, child.output()).toBe(0)
    return child.output()
  })

it.scopedLive("curl posts to an HttpApi behind the PROXY protocol and TLS, twice on one connection", () =>
  Effect.gen(function*() {
    const { port } = yield* serveApp(PlatformHttpServer.layer("127.0.0.1:0", {
      tls: { identity: localhost },
      middleware: ProxyProtocol.handler({ trusted: ["127.0.0.1"] })
    }))
    const roots = join(yield* temporaryDirectory, "ca.pem")
    writeFileSync(roots, ca)
    const url = `https://127.0.0.1:${port}/shout`
    const flags = ["--haproxy-protocol", "--cacert", roots, "-H", "Expect: 100-continue", "-w", "%{num_connects}"]
    expect(yield* curl(...flags, "--json", "{\"text\":\"hi\"}", url, url)).toBe("\"HI\"1\"HI\"0")
  }).pipe(Effect.scoped, Effect.provide(NodeNetwork.layer)))

it.scopedLive("Chromium loads a page, talks on its WebSocket, and is told of the drain", () =>
  Effect.gen(function*() {
    const { entered, notes, port, stop } = yield* serveApp(PlatformHttpServer.layer("127.0.0.1:0"))
    const browser = yield* start(peer("chromium", "chromium"), [
      ...["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--no-proxy-server"],
      ...["--disable-background-networking", "--disable-component-update", "--disable-sync"],
      // It will not start its sandbox as root.
      ...process.getuid?.() === 0 ? ["--no-sandbox"] : [],
      ...["--enable-logging=stderr", "--remote-debugging-port=0", `--user-data-dir=${yield* temporaryDirectory}`],
      `http://127.0.0.1:${port}/`
    ])
    // Its helpers end with it only if it is asked to, and they write to the profile until then.
    yield* Effect.addFinalizer(() => Effect.andThen(Effect.sync(() => browser.process.kill("SIGTERM")), browser.exit))
    yield* Effect.raceFirst(entered, browser.waitFor(/closed \d+/))
    expect(notes).toEqual(["/note?heard=250000"])
    yield* stop
    expect((yield* browser.waitFor(/closed \d+ \w+/))[0]).toBe("closed 1001 true")
  }).pipe(Effect.scoped, Effect.provide(NodeNetwork.layer)))
