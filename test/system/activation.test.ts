import { Effect } from "#effect"
import { settingOf, withVariables } from "#effect/test/config"
import { expect, layer } from "@effect/vitest"
import { Client, Datagram, Listener } from "effect-sockets"
import { NodeActivation, NodeNetwork } from "effect-sockets/node"
import { closeSync, existsSync, openSync } from "node:fs"
import { readText, text } from "../conformance/connected.js"
import { socketPath } from "../conformance/harness.js"
import { start } from "../support/processes.js"

const ours = String(process.pid)

/** None of these settings may come as far as a descriptor, since this process was given none. */
const adoptWith = (settings: Record<string, string>, names?: ReadonlyArray<string>) =>
  withVariables(settings)(NodeActivation.adopt(names))

/** Starts the program as a service manager would. */
const activate = (descriptors: ReadonlyArray<number | "pipe">, names: string, wanted: ReadonlyArray<string> = []) =>
  start(
    "sh",
    ["-c", "LISTEN_PID=$$ exec \"$@\"", "sh", process.execPath, "--import", "tsx", "test/system/programs/activated.ts"]
      .concat(wanted),
    {
      stdio: ["pipe", "pipe", "pipe", ...descriptors],
      env: { ...process.env, LISTEN_FDS: String(descriptors.length), LISTEN_FDNAMES: names }
    }
  )

layer(NodeNetwork.layerNative, { excludeTestServices: true })("socket activation", (it) => {
  it.scoped("gives nothing if it is absent, empty or for another process", () =>
    Effect.gen(function*() {
      const other = String(process.pid + 1)
      const cases = [{}, { LISTEN_FDS: "1" }, { LISTEN_PID: other, LISTEN_FDS: "junk" }, { LISTEN_PID: ours }]
      for (const settings of [...cases, { LISTEN_PID: ours, LISTEN_FDS: "0", LISTEN_FDNAMES: "web" }]) {
        const { datagrams, listener, sockets } = yield* adoptWith(settings, ["web"])
        expect([sockets, datagrams, yield* listener.addresses]).toEqual([[], [], []])
      }
    }))

  it.scoped("fails with a ConfigError that names a malformed variable", () =>
    Effect.gen(function*() {
      const cases = [
        ...["two", "-1", "1.5", "0x1", "1e1", "65537"].map((value) => ["LISTEN_FDS", value] as const),
        ["LISTEN_PID", "me"],
        ["LISTEN_FDNAMES", "a:b"]
      ] as const
      for (const [name, value] of cases) {
        const error = yield* Effect.flip(adoptWith({ LISTEN_PID: ours, LISTEN_FDS: "1", [name]: value }, ["none"]))
        expect([error._tag, settingOf(error)]).toEqual(["ConfigError", name])
        expect(error.message).toContain(value)
      }
    }))

  it.scoped("fails for a name that was not passed, and says which were", () =>
    Effect.gen(function*() {
      const error = yield* Effect.flip(adoptWith({ LISTEN_PID: ours, LISTEN_FDS: "65536" }, ["web"]))
      expect(error).toMatchObject({ _tag: "InvalidArgument", detail: "none is named \"web\", only [\"unknown\"]" })
    }))

  it.scoped(
    "labels the chosen sockets, adopts each once, keeps them from children, and leaves them working",
    () =>
      Effect.gen(function*() {
        const path = yield* socketPath
        const manager = yield* Listener.listen(["127.0.0.1:0", `unix:${path}`])
        const udp = yield* Datagram.bind("127.0.0.1:0")
        const fds = yield* Effect.forEach([...yield* manager.sockets, udp.socket], ({ fd }) => fd)
        const child = yield* activate([...fds, "pipe"], "web:admin:stats:spare", ["stats", "web", "admin"])
        yield* child.waitFor(/again.*\n/)
        expect(child.output().split("\n")).toEqual([
          "web: stream, listening, private",
          "admin: stream, listening, private",
          "stats: datagram, open, private",
          expect.stringContaining("descriptor 3, \"web\", has been adopted before"),
          ""
        ])

        const replies = yield* Effect.forEach(
          yield* manager.addresses,
          (at) => Effect.flatMap(Client.connect(at), readText)
        )
        const sender = yield* Datagram.connect(udp.localAddress)
        yield* sender.send("?")
        expect([...replies, text((yield* sender.receive).payload)]).toEqual(["web", "admin", "stats"])

        child.process.stdin?.end()
        expect([yield* child.exit, existsSync(path)]).toEqual([0, true])
        const client = yield* Client.connect(manager.localAddress)
        expect((yield* manager.accept).remoteAddress).toEqual(client.localAddress)
      }),
    120_000
  )

  it.scoped("fails for a descriptor that is no socket", () =>
    Effect.gen(function*() {
      const file = yield* Effect.acquireRelease(
        Effect.sync(() => openSync("/dev/null", "r")),
        (fd) => Effect.sync(() => closeSync(fd))
      )
      const child = yield* activate([file], "")
      expect([yield* child.exit, child.output()]).toEqual([1, expect.stringMatching(/InvalidArgument.*descriptor 3/)])
    }), 120_000)
})
