import { Effect, Queue } from "#effect"
import { expect, it } from "@effect/vitest"
import { Seeds, type SimNetwork } from "effect-sockets/testing"
import assert from "node:assert"
import { capturedLogs } from "../../../test/support/logs.js"

const slowDisk = (sim: SimNetwork.SimNetwork) =>
  Effect.gen(function*() {
    let saved = false
    yield* sim.start("bank", Effect.delay(Effect.sync(() => saved = true), 20))
    yield* Effect.sleep("1 second")
    assert.ok(saved)
  })

it.live("a report says which faults were still in force at the failure", () =>
  Effect.map(
    Effect.flip(Seeds.explore(slowDisk, { plan: [{ kind: "pause", host: "bank", at: 10, for: 2000 }] })),
    ({ message }) => expect(message).toMatch(/Still in force.*\n +pause bank/)
  ))

it.live("a kept plan warns of an entry that never began", () =>
  Effect.gen(function*() {
    const { layer, lines } = yield* capturedLogs
    const plan = [{ kind: "pause", host: "bank", after: { host: "bank", sends: 400 }, for: 2000 }]
    yield* Effect.provide(Seeds.explore(slowDisk, { plan }), layer)
    expect((yield* Queue.take(lines)).text).toMatch(/never began.*pause bank/)
  }))
