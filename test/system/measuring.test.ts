/** The benchmark and the soak vouch for the library only if their own checks can fail. */
import { describe, expect, it } from "@effect/vitest"
import { once } from "node:events"
import * as Net from "node:net"
import { Request } from "../../packages/bench/src/load/request.js"
import { Caller } from "../../packages/bench/src/soak/caller.js"
import { parts, scripts } from "../../packages/bench/src/soak/script.js"

describe("a request of the benchmark", () => {
  it("accepts its own bytes in any split, and nothing else", () => {
    const request = new Request(64)
    const stale = Buffer.from(request.bytes)
    request.renew()
    request.renew()
    request.check(request.bytes, 10, 0)
    request.check(request.bytes.subarray(10), 54, 10)
    expect(() => request.check(stale, 64, 0)).toThrow("differs")
    expect(() => request.check(new Request(64).bytes, 64, 0)).toThrow("differs")
    expect(() => request.check(Buffer.concat([request.bytes, Buffer.of(0)]), 65, 0)).toThrow("differs")
  })
})

describe("the soak", () => {
  const plan = { seed: 1, connections: 12_000, held: 1000, phases: 4 }
  const scriptOf = scripts(plan)
  const { payload } = scriptOf(0)

  it("plays every part in its short form", () => {
    const played = new Set(Array.from({ length: plan.connections }, (_, id) => scriptOf(id).part))
    expect(played).toEqual(new Set(parts))
  })

  it("gives a connection the same bytes under the same seed, and others under another", () => {
    expect(scripts(plan)(0).payload.equals(payload)).toBe(true)
    expect(scripts({ ...plan, seed: 2 })(0).payload.equals(payload)).toBe(false)
  })

  it.each([
    ["no fault in the right reply", payload, /^none$/],
    ["a lost last byte", payload.subarray(0, -1), /319 of 320 bytes/],
    ["a lost first byte", payload.subarray(1), /wrong bytes/],
    ["a doubled byte", Buffer.concat([payload, payload.subarray(-1)]), /wrong bytes/],
    ["another client's reply", scriptOf(1).payload, /wrong bytes/]
  ])("finds %s", async (_, reply, fault) => {
    const server = Net.createServer((socket) => socket.on("error", () => socket.destroy()).end(reply))
    await once(server.listen(0, "127.0.0.1"), "listening")
    const caller = new Caller((server.address() as Net.AddressInfo).port, scriptOf(0))
    await caller.expectAll()
    caller.socket.destroy()
    server.close()
    expect(caller.fault ?? "none").toMatch(fault)
  })
})
