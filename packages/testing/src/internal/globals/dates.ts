/** The ways to read the time, and `Math.random`. */
import type { Site } from "../time/loop.js"
import { millisecond, second } from "../time/timers.js"
import { type Arguments, divert, here, replace, type Undo } from "./patch.js"

const dateAt = ({ loop, processor }: Site): number => loop.millis() + (processor?.skew ?? 0)

const hrtime = ({ loop }: Site, [since]: Arguments): readonly [number, number] => {
  const nanos = loop.nanos() -
    (Array.isArray(since) ? BigInt(Number(since[0])) * 1_000_000_000n + BigInt(Number(since[1])) : 0n)
  return [Number(nanos / 1_000_000_000n), Number(nanos % 1_000_000_000n)]
}

export const patchDates = (): ReadonlyArray<Undo> => {
  const virtual: DateConstructor = new Proxy(Date, {
    apply: (real) => {
      const site = here()
      return site === undefined ? real() : new real(dateAt(site)).toString()
    },
    construct: (real, args: Arguments, target): object => {
      const site = args.length === 0 ? here() : undefined
      return Reflect.construct(real, site ? [dateAt(site)] : args, target === virtual ? real : target) as object
    }
  })
  return [
    divert(Date, "now", dateAt),
    replace(Date.prototype, "constructor", virtual),
    replace(globalThis, "Date", virtual),
    divert(performance, "now", ({ loop }) => loop.now / millisecond),
    divert(process.hrtime, "bigint", ({ loop }) => loop.nanos()),
    divert(process, "hrtime", hrtime),
    divert(process, "uptime", ({ loop }) => loop.now / second),
    divert(Math, "random", ({ loop }) => loop.globals?.random.next())
  ]
}
