/** The process that takes one module's stand-alone figures. */
import type { Figure } from "./figure.js"
import { answer, exitWithParent } from "./process/child.js"

const modules = {
  "simulation": () => import("./simulation.js"),
  "ignore-list": () => import("./ignore-list.js")
}

export interface Figures {
  measure(name: keyof typeof modules, quick: boolean): Promise<ReadonlyArray<Figure>>
}

answer<Figures>({ measure: async (name, quick) => (await modules[name]()).measure(quick) })
exitWithParent()
