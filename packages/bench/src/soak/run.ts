/** One soak of one driver. */
import { start } from "../process/child.js"
import type { Memory } from "../process/memory.js"
import { script } from "../process/paths.js"
import { count, mebibytes } from "../report/document.js"
import type { ClientReport, Clients } from "./clients.js"
import type { Plan } from "./script.js"
import type { Server, ServerReport } from "./server.js"

export const drivers = ["native", "portable"] as const

export type Driver = typeof drivers[number]

export interface Outcome {
  readonly driver: Driver
  readonly seconds: number
  readonly clients: ClientReport
  readonly server: ServerReport
  /** The server's memory after each phase but the first, which warms it up. */
  readonly memory: ReadonlyArray<Memory>
  readonly faults: ReadonlyArray<string>
}

/** How far memory may rise above the first sample, and still be called flat. */
const allowance: Memory = { live: 4 * 2 ** 20, resident: 64 * 2 ** 20 }

/** The clients that come while the server is at its descriptor limit. */
const squeezed = 1000

/** The fewest connections that leave a plan some for each phase. */
export const fewestConnections = (held: number): number => held + 2 * squeezed

const growth = (memory: ReadonlyArray<Memory>): Array<string> =>
  (["live", "resident"] as const).flatMap((kind) => {
    const rise = Math.max(...memory.map((sample) => sample[kind])) - (memory[0]?.[kind] ?? 0)
    return rise > allowance[kind] ? [`${kind} memory rose by ${mebibytes(rise)} MiB`] : []
  })

export const soak = async (driver: Driver, plan: Plan): Promise<Outcome> => {
  const began = performance.now()
  const server = start<Server>(script("soak/server"), [driver, JSON.stringify(plan)], {
    flags: ["--expose-gc"],
    patience: 60,
    // A low limit of its own keeps the spell at the limit cheap, whatever this machine allows.
    wrapper: ["sh", "-c", `ulimit -n ${plan.held + 2000} && exec "$@"`, "sh"]
  })
  const clients = start<Clients>(script("soak/clients"), [
    JSON.stringify(await server.call("ports")),
    JSON.stringify(plan)
  ])
  const memory: Array<Memory> = []
  await clients.call("visitHeld")

  let left = plan.connections - plan.held - squeezed
  for (let phase = 1; phase <= plan.phases; phase++) {
    const share = Math.ceil(left / (plan.phases - phase + 1))
    left -= share
    if (phase === Math.ceil(plan.phases / 2)) {
      await server.call("squeeze")
      // With no descriptor left, Node closes the clients that wait. The native driver must leave them in the backlog.
      await clients.call("churn", squeezed, driver === "portable")
      await server.call("relieve")
    }
    await clients.call("churn", share, false)
    await clients.call("visitHeld")
    if ((await clients.call("report")).faults.length > 0) break
    const sample = await server.call("settle", plan.held)
    if (phase > 1) memory.push(sample)
    console.log(
      `${driver}, phase ${phase} of ${plan.phases}: ${count(share)} connections; `
        + `${mebibytes(sample.live)} MiB live, ${mebibytes(sample.resident)} MiB resident`
    )
  }

  await clients.call("closeHeld")
  const clientReport = await clients.call("report")
  await clients.stop()
  await server.call("settle", 0)
  const serverReport = await server.call("close")
  const faults = [
    ...clientReport.faults.map((fault) => `client: ${fault}`),
    ...serverReport.faults.map((fault) => `server: ${fault}`),
    ...growth(memory),
    ...serverReport.limitWarnings + clientReport.turnedAway > 0 ? [] : ["the descriptor limit was never reached"],
    ...await server.stop() ? [] : ["the server's process did not exit by itself"]
  ]
  const seconds = (performance.now() - began) / 1000
  return { driver, seconds, clients: clientReport, server: serverReport, memory, faults }
}
