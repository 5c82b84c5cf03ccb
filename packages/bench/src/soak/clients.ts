/** The process that holds the soak's clients. */
import { answer, exitWithParent } from "../process/child.js"
import { Caller, play } from "./caller.js"
import { Faults } from "./faults.js"
import { post } from "./poster.js"
import { type Part, pieceSize, type Plan, type Script, scripts } from "./script.js"
import type { Ports } from "./server.js"

export interface ClientReport {
  readonly parts: Partial<Record<Part, number>>
  readonly bytesChecked: number
  /** Clients that were closed unserved, where `churn` was told to allow that. */
  readonly turnedAway: number
  readonly faults: ReadonlyArray<string>
}

export interface Clients {
  /** Has the next piece echoed on each held connection. The first call opens them. */
  visitHeld(): Promise<void>
  closeHeld(): Promise<void>
  /** Plays the next `count` connections. */
  churn(count: number, mayTurnAway: boolean): Promise<void>
  report(): ClientReport
}

const atOnce = 200

const { http, raw: port } = JSON.parse(process.argv[2] ?? "") as Ports
const plan = JSON.parse(process.argv[3] ?? "") as Plan
const scriptOf = scripts(plan)

const faults = new Faults()
const parts: ClientReport["parts"] = {}
const held: Array<Caller> = []
let nextId = plan.held
let bytesChecked = 0
let turnedAway = 0

/** Runs `count` jobs, `atOnce` at a time. It starts none after a fault. */
const times = async (count: number, job: (index: number) => Promise<void>): Promise<void> => {
  let started = 0
  await Promise.all(Array.from({ length: atOnce }, async () => {
    while (started < count && faults.all.length === 0) await job(started++)
  }))
}

const note = (script: Script, received: number, fault: string | undefined): void => {
  bytesChecked += received
  parts[script.part] = (parts[script.part] ?? 0) + 1
  if (fault !== undefined) faults.add(fault, script)
}

const finish = ({ fault, received, script, socket }: Caller): void => {
  socket.destroy()
  note(script, received, fault)
}

const overHttp = (script: Script, mayTurnAway: boolean): Promise<void> =>
  post(http, script).then(
    () => note(script, script.payload.length, undefined),
    ({ code = "", message }: NodeJS.ErrnoException) =>
      mayTurnAway && ["ECONNRESET", "EPIPE"].includes(code) ? void turnedAway++ : note(script, 0, message)
  )

const openHeld = (id: number): Caller => {
  const caller = new Caller(port, scriptOf(id))
  caller.socket.write(caller.header)
  return caller
}

const wasTurnedAway = ({ ending = "", received }: Caller): boolean =>
  received === 0 && ["end", "ECONNRESET", "EPIPE"].includes(ending)

answer<Clients>({
  visitHeld: () =>
    times(plan.held, async (id) => {
      const caller = held[id] ??= openHeld(id)
      const wanted = caller.received + pieceSize
      caller.socket.write(caller.script.payload.subarray(caller.received, wanted))
      await caller.untilReceived(wanted)
      if (caller.ending !== undefined) faults.add(`ended early: ${caller.ending}`, caller.script)
    }),
  closeHeld: () =>
    times(plan.held, async (id) => {
      const caller = held[id]
      if (caller === undefined) return
      caller.socket.end()
      await caller.expectAll()
      finish(caller)
    }),
  churn: (count, mayTurnAway) =>
    times(count, async () => {
      const script = scriptOf(nextId++)
      if (script.part === "http") return overHttp(script, mayTurnAway)
      const caller = new Caller(port, script)
      await play(caller)
      if (!mayTurnAway || !wasTurnedAway(caller)) return finish(caller)
      caller.socket.destroy()
      turnedAway++
    }),
  report: () => ({ parts, bytesChecked, turnedAway, faults: faults.all })
})
exitWithParent()
