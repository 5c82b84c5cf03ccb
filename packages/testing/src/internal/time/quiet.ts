/** Waiting until the process has done all work that waits for nothing: promises, ticks and immediates. */
import * as timers from "node:timers"

// Taken now, so that neither a test runner's fake timers nor our own virtual ones come between.
export const { clearTimeout: realClearTimeout, setImmediate: realImmediate, setTimeout: realTimeout } = timers
const realTick: (task: () => void) => void = process.nextTick.bind(process)

/** A tick that is queued from a microtask runs once no microtask is left. It costs no system call. */
export const afterMicrotasks = (task: () => void): void => void Promise.resolve().then(() => realTick(task))

export const runtime: "Node" | "Bun" | "Deno" = "bun" in process.versions
  ? "Bun"
  : "deno" in process.versions
  ? "Deno"
  : "Node"

/** Immediates that follow each other for this many turns are taken to poll, and are then given only a few. */
const patience = 10_000
const shortPatience = 16
/** Bun does not tell whether an immediate is pending. */
const blindTurns = runtime === "Bun" ? shortPatience : 0

/** All runs share one immediate, or each would wait for those of the others. */
let tasks: Array<() => void> = []
let waiters = new Set<() => void>()
let planned = false
let turns = 0
let polling = false

const plan = (): void => {
  if (!planned) realImmediate(look)
  planned = true
}

const look = (): void => {
  planned = false
  const busy = turns < blindTurns || process.getActiveResourcesInfo().includes("Immediate")
  const due = tasks
  tasks = []
  if (busy && waiters.size > 0 && turns++ < (polling ? shortPatience : patience)) plan()
  else if (waiters.size > 0) {
    polling = busy
    turns = 0
    due.push(...waiters)
    waiters = new Set()
  }
  for (const task of due) task()
}

/** Runs a task after one turn of the real event loop. */
export const nextTurn = (task: () => void): void => {
  tasks.push(task)
  plan()
}

/** Runs a task once nothing else is left to run. A task that waits already is not added again. */
export const whenQuiet = (task: () => void): void => {
  waiters.add(task)
  plan()
}
