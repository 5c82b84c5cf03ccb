/** The virtual globals are in place while any run needs them. Each passes calls from outside a run on to Node's own. */
import { syncBuiltinESMExports } from "node:module"
import timers, * as timerImports from "node:timers"
import promises, * as promiseImports from "node:timers/promises"
import { sites } from "../time/loop.js"
import { runtime } from "../time/quiet.js"
import { patchDates } from "./dates.js"
import { here, intercept, replace, reportThrown, type Undo } from "./patch.js"
import { watchThreadPool } from "./thread-pool.js"
import { patchTimers } from "./timers.js"
import { patchZlib } from "./zlib.js"

/** What a listener throws inside a run fails that run, and not the process. */
const catchUncaught = (): Undo =>
  intercept(process, "emit", ([event, thrown], real) => {
    const site = event === "uncaughtException" || event === "unhandledRejection" ? here() : undefined
    if (site === undefined) return real()
    reportThrown(site, thrown)
    return true
  })

/**
 * Gives the way to put back what named imports have now. A test runner's fake timers are in the modules but not in the
 * imports, and must not get there through us.
 */
const noteImports = (): Undo => {
  const noted = ([[timers, timerImports], [promises, promiseImports]] as const).flatMap(([module, imports]) =>
    Object.entries(imports).filter(([name]) => /^(set|clear)/.test(name)).map(([name, value]: [string, unknown]) => ({
      module,
      name,
      value
    }))
  )
  return () => {
    const undos = noted.map(({ module, name, value }) => replace(module, name, value))
    syncBuiltinESMExports()
    for (const undo of undos) undo()
  }
}

let users = 0
let undos: Array<Undo> = []

export const installGlobals = (): Undo => {
  if (users++ === 0) {
    undos = [noteImports(), ...patchTimers(), ...patchDates(), ...patchZlib(), ...watchThreadPool(), catchUncaught()]
    syncBuiltinESMExports()
  }
  return () => {
    if (--users > 0) return
    for (const undo of undos.splice(0).reverse()) undo()
    // Before Node 24 it would go on slowing every promise.
    if (runtime === "Node") sites.disable()
  }
}
