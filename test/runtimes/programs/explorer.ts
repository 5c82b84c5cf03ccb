/** Virtual globals and the explorer, which lean on what each runtime does with timers and asynchronous contexts. */
import { Effect } from "#effect"
import { Seeds, SimNetwork, VirtualClock } from "effect-sockets/testing"
import crypto from "node:crypto"
import fs from "node:fs"
import { Readable } from "node:stream"
import timers from "node:timers/promises"
import { promisify } from "node:util"
import { gunzip, gzip } from "node:zlib"
import { retry } from "../../../packages/testing/test/planted/local.js"

const wait = (millis: number) => new Promise((resolve) => setTimeout(resolve, millis))
const all = () => [setTimeout, Date, Date.now, Math.random, timers.setTimeout, fs.stat, fs.promises.open, crypto.scrypt]
const before = all()

const plain = async () => {
  await wait(60_000)
  await timers.setTimeout(60_000)
  await Readable.from(["a", "b"]).toArray()
  await new Promise((resolve) => setImmediate(resolve))
  const text = String(await promisify(gunzip)(await promisify(gzip)("text")))
  return `${text} ${Date.now()} ${performance.now()}`
}

/** Each takes real time, and a time-out of one virtual millisecond must not pass it. */
const slowCalls = async () => {
  const file = await fs.promises.open("scratch", "w")
  await file.writeFile(Buffer.alloc(1 << 22))
  await file.close()
  const { size } = await promisify(fs.stat)("scratch")
  const read = Buffer.concat(await fs.createReadStream("scratch").toArray())
  const missing = await fs.promises.readFile("missing", "utf8").catch(({ code }: NodeJS.ErrnoException) => code)
  await promisify(crypto.pbkdf2)("a", "b", 50_000, 8, "sha256")
  await crypto.subtle.digest("SHA-256", read)
  crypto.randomBytes(8)
  return `${size} ${read.length} ${missing} at ${Date.now()}`
}

const poweredOff = Effect.scoped(Effect.gen(function*() {
  const sim = yield* SimNetwork.make()
  let ticks = 0
  yield* sim.start(
    "a",
    Effect.andThen(Effect.promise(() => wait(1).then(() => setInterval(() => ticks++, 1000))), Effect.never)
  )
  yield* Effect.delay(sim.powerOff("a"), 2500)
  return yield* Effect.delay(Effect.sync(() => ticks), 5000)
}))

const outside = wait(1).then(() => Date.now() > Date.UTC(2020))
const virtually = <A, E>(effect: Effect.Effect<A, E>) => Effect.runPromise(VirtualClock.run(effect, { globals: true }))
console.log(await virtually(Effect.timeout(Effect.promise(plain), "1 hour")))
console.log(await virtually(Effect.timeout(Effect.promise(slowCalls), 1)))
console.log(`${await virtually(poweredOff)} ticks, real outside: ${await outside}`)
const error = await Effect.runPromise(Effect.flip(Seeds.explore(retry(false), { faults: ["reset"] })))
console.log(`${error._tag}, replays: ${error.message.includes("To replay it")}`)
console.log(`restored: ${all().every((value, index) => value === before[index])}`)
