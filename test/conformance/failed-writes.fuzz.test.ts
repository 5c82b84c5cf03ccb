import { Duration, Effect, Fiber } from "#effect"
import { expect } from "@effect/vitest"
import { type Connection, Framing } from "effect-sockets"
import * as FastCheck from "fast-check"
import { interrupt } from "../support/effects.js"
import { fuzz } from "../support/fuzz.js"
import { connectedPair, outcomeOf, patterned, readToEnd, started } from "./connected.js"
import { onEachDriver } from "./harness.js"
import { secure } from "./secured.js"

type Writer = (connection: Connection.Connection, bytes: Uint8Array) => Effect.Effect<void, { readonly _tag: string }>

const writers: Record<"write" | "writeAll" | "frame", Writer> = {
  write: (connection, bytes) => connection.write(bytes),
  writeAll: (connection, bytes) => connection.writeAll([bytes.subarray(0, 100), bytes.subarray(100)]),
  frame: (connection, bytes) =>
    Framing.make(connection, { decode: () => ({ need: 1 }), encode: (frame: Uint8Array) => frame }).write(bytes)
}

const scripts = FastCheck.record({
  transport: FastCheck.constantFrom("unix" as const, "unix" as const, "tcp" as const),
  writer: FastCheck.constantFrom(...Object.keys(writers) as Array<keyof typeof writers>),
  /** Around the sizes at which a write takes another path, in the library or in a driver. */
  size: FastCheck.constantFrom(3000, 8192, 16_384, 16_385, 70_000, 262_144, 300_000),
  /** How a write that has to wait is ended: by the socket's time-out, in milliseconds, or by an interruption. */
  ending: FastCheck.constantFrom(0, 2, "interrupt" as const),
  /** How many writes may fail before the peer starts to read. */
  failures: FastCheck.integer({ min: 1, max: 3 })
})

type Script = typeof scripts extends FastCheck.Arbitrary<infer A> ? A : never

const play = (script: Script, tls: boolean) =>
  Effect.scoped(Effect.gen(function*() {
    const { ending, size } = script
    const plain = yield* connectedPair(script.transport)
    const [writer, peer] = tls ? yield* secure(plain) : plain
    const told: Array<{ bytes: Uint8Array; outcome: string }> = []
    const tell = (bytes: Uint8Array, outcome: string) => told.push({ bytes, outcome })

    yield* writer.socket.setTimeout(ending === "interrupt" ? Duration.infinity : ending)
    for (let failed = 0; failed < script.failures && told.length < 10_000;) {
      const bytes = patterned(size, told.length * 7919)
      const write = outcomeOf(writers[script.writer](writer, bytes))
      const exit = ending === "interrupt" ? yield* Effect.flatMap(started(write), interrupt) : yield* Effect.exit(write)
      tell(bytes, exit._tag === "Success" ? exit.value : "interrupted")
      if (told.at(-1)!.outcome !== "succeeded") failed++
    }
    expect(told.at(-1)!.outcome).toMatch(/TimedOut|interrupted|WriteInterrupted/)

    yield* writer.socket.setTimeout(Duration.infinity)
    const reading = yield* Effect.forkChild(readToEnd(peer))
    const mark = Buffer.from("!")
    tell(mark, yield* outcomeOf(writer.write(mark)))
    yield* writer.endWrite
    const received = yield* Fiber.join(reading)

    // The peer has what succeeded and nothing else, unless later writes were refused: then also a start of one more.
    const succeeded = Buffer.concat(told.filter(({ outcome }) => outcome === "succeeded").map(({ bytes }) => bytes))
    const refused = told.findIndex(({ outcome }) => outcome === "WriteInterrupted")
    const trace = refused < 0 ? [] : [told[refused - 1]!.bytes.subarray(0, received.length - succeeded.length)]
    const what = `${JSON.stringify(script)}: ${told.slice(-5).map(({ outcome }) => outcome).join()}`
    expect(received.equals(Buffer.concat([succeeded, ...trace])), what).toBe(true)
    if (refused >= 0) {
      expect(told.slice(refused).every(({ outcome }) => outcome === "WriteInterrupted"), what).toBe(true)
    }
  }))

onEachDriver("after a write that timed out or was interrupted", (test) => {
  const known: Script = { transport: "unix", writer: "write", size: 8192, ending: 2, failures: 1 }
  const drawn = FastCheck.sample(scripts, { seed: fuzz.seed, numRuns: Math.ceil(fuzz.numRuns / 20) })
  for (const tls of [false, true]) {
    test(`the peer has what the writer was told${tls ? ", under TLS" : ""}`, () =>
      Effect.forEach([known, { ...known, ending: "interrupt" as const }, ...drawn], (script) => play(script, tls)))
  }
})
