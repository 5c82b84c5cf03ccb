/** Bugs between several hosts that share something. */
import { Clock, Effect } from "#effect"
import { deepStrictEqual } from "node:assert"
import { ask, askOnce, onBoth, onHost, type Planted, server } from "./kit.js"

/** Each client reads a list, adds its name, and writes the list back, well after the other. */
export const lostUpdate: Planted = (mended) => (sim) =>
  Effect.gen(function*() {
    let members = "-"
    yield* sim.start(
      "store",
      server(([verb, old, next]) =>
        Effect.sync(() =>
          members = verb === "set" && next !== undefined && (!mended || old === members) ? next : members
        )
      )
    )
    yield* onBoth(sim, (name, index) =>
      Effect.gen(function*() {
        yield* Effect.sleep(index * 500)
        let list = yield* ask("store", "get")
        while (!list.includes(name)) list = yield* ask("store", `set ${list} ${list}${name}`)
      }))
    deepStrictEqual([...members].sort(), ["-", "a", "b"])
  })

/** A holder goes on writing although its lease has passed to another. The mended store refuses an older token. */
export const lease: Planted = (mended) => (sim) =>
  Effect.gen(function*() {
    const lock = { holder: "", token: 0, until: 0 }
    const written: Array<number> = []
    const writers = new Set<string>()
    yield* sim.start(
      "lock",
      server(([name]) =>
        Effect.map(Clock.currentTimeMillis, (now) => {
          if (now >= lock.until) Object.assign(lock, { holder: name, token: lock.token + 1, until: now + 2000 })
          return `${lock.holder === name ? lock.token : 0}`
        })
      )
    )
    yield* sim.start(
      "store",
      server(([name, token]) =>
        Effect.sync(() => {
          if (mended && Number(token) < Math.max(...written)) return "refused"
          written.push(Number(token))
          writers.add(name!)
          return "ok"
        })
      )
    )
    yield* onBoth(sim, (name) =>
      Effect.gen(function*() {
        for (let done = false; !done;) {
          const token = yield* ask("lock", name)
          yield* Effect.sleep("400 millis")
          done = token !== "0" && (yield* ask("store", `${name} ${token}`)) === "ok"
        }
      }))
    deepStrictEqual(writers.size, 2)
    deepStrictEqual(written, [...written].sort((a, b) => a - b))
  })

/** The write with the later date wins, and each client has its own idea of the date. */
export const lastWriterWins: Planted = (mended) => (sim) =>
  Effect.gen(function*() {
    const row = { value: "", stamp: -1 }
    yield* sim.start(
      "store",
      server(([value, stamp]) =>
        Effect.sync(() => {
          if (Number(stamp) > row.stamp) Object.assign(row, { value, stamp: Number(stamp) })
          return `${row.stamp}`
        })
      )
    )
    const write = (value: string) =>
      Effect.gen(function*() {
        yield* Effect.sleep("1 second")
        const stamp = mended ? Number(yield* ask("store", "look")) + 1 : yield* Clock.currentTimeMillis
        yield* ask("store", `${value} ${stamp}`)
      })
    yield* onHost(sim, "a", write("old"))
    yield* onHost(sim, "b", write("new"))
    deepStrictEqual(row.value, "new")
  })

/** The backup takes over when it hears nothing from the primary. Mended, each must win a round from a third host. */
export const splitBrain: Planted = (mended) => (sim) =>
  Effect.gen(function*() {
    const granted = new Map<string, string>()
    const leaders = Array.from({ length: 5 }, () => new Set<string>())
    yield* sim.start(
      "witness",
      server(([round, name]) => Effect.sync(() => granted.get(round!) ?? granted.set(round!, name!).get(round!)!))
    )
    yield* sim.start("a", server(() => Effect.succeed("alive")))
    yield* onBoth(sim, (name) =>
      Effect.forEach(leaders, (leader, round) =>
        Effect.gen(function*() {
          yield* Effect.sleep("300 millis")
          const alive = () => Effect.isSuccess(Effect.retry(askOnce("a", "ping"), { times: 2 }))
          if (name === "b" && (yield* alive())) return
          if (!mended || (yield* ask("witness", `${round} ${name}`)) === name) leader.add(name)
        })))
    deepStrictEqual(leaders.map(({ size }) => size), [1, 1, 1, 1, 1])
  })
