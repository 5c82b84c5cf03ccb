import { Effect } from "#effect"
import { expect, it } from "@effect/vitest"
import { once } from "node:events"
import type { Duplex } from "node:stream"
import { text } from "node:stream/consumers"
import { startScript } from "../support/processes.js"

it.scopedLive("a process adopts an inherited socket, stays while it waits on it, and then exits by itself", () =>
  Effect.gen(function*() {
    // Node makes each of these "pipes" as a pair of Unix sockets.
    const child = yield* startScript("test/system/programs/inherited-socket.ts", [], {
      stdio: ["ignore", "pipe", "pipe", "pipe"]
    })
    const socket = child.process.stdio[3] as Duplex
    yield* Effect.promise(() => once(socket, "readable"))
    expect(yield* Effect.promise(() => text(socket.end("one\ntwo")))).toBe("unix stream connected 3\nONE\nTWO\n")
    expect([yield* child.exit, child.output()]).toEqual([0, ""])
  }))
