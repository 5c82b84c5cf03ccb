/** Preloaded into every measured program, so that each is measured by the same code and holds none of its own for that. */
import { type Outcome, Tally } from "../load/tally.js"
import { answer, exitWithParent } from "../process/child.js"
import { type Memory, settledMemory } from "../process/memory.js"

export interface Probe {
  /** User and system time of all threads so far, in microseconds. */
  cpu(): number
  memory(): Promise<Memory>
  /** For a program that is the client: keeps this many dials going for a while. */
  dial(clients: number, seconds: number): Promise<Outcome>
}

/** Makes one exchange after another, and calls `goOn` after each. */
type Dialler = (goOn: () => boolean) => Promise<void>

let dialler: Dialler | undefined
let cpu = (): number => {
  const { system, user } = process.cpuUsage()
  return system + user
}

/** Says that this program is a client. It has no port to print. */
export const dialWith = (own: Dialler): void => {
  dialler = own
  console.log("0")
}

export const countCpuWith = (own: () => number): void => void (cpu = own)

answer<Probe>({
  cpu: () => cpu(),
  memory: settledMemory,
  dial: async (clients, seconds) => {
    const tally = new Tally(seconds)
    await Promise.all(Array.from({ length: clients }, async () => {
      let since = performance.now()
      await dialler?.(() => {
        const more = tally.record(since)
        since = performance.now()
        return more
      })
    }))
    return tally.finish()
  }
})
exitWithParent()
