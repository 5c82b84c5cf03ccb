/** Preloaded into every server, so that each is measured by the same code and holds none of its own for that. */
import { answer, exitWithParent } from "../process/child.js"
import { type Memory, settledMemory } from "../process/memory.js"

export interface Probe {
  /** User and system time of all threads so far, in microseconds. */
  cpu(): number
  memory(): Promise<Memory>
}

answer<Probe>({
  cpu: () => {
    const { system, user } = process.cpuUsage()
    return system + user
  },
  memory: settledMemory
})
exitWithParent()
