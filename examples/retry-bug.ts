/**
 * The explorer finds a retry bug, and then passes the mended client. The scenario scripts no fault.
 *
 *   node build/examples/retry-bug.js
 *   EFFECT_SOCKETS_SEED=6 node build/examples/retry-bug.js
 */
import * as NodeRuntime from "@effect/platform-node/NodeRuntime"
import { Console, Effect } from "effect"
import { Seeds } from "effect-sockets/testing"
import { buggy, mended, scenario } from "./retry-bug/bank.js"

const search = (title: string, deposit: typeof buggy, options: Seeds.ExploreOptions = {}) =>
  Seeds.explore(scenario(deposit), { count: 50, ...options }).pipe(
    Effect.match({ onSuccess: () => "passes", onFailure: (error) => `${error.message}\n` }),
    Effect.flatMap((outcome) => Console.log(`${title}: ${outcome}`))
  )

Effect.all([
  search("The buggy client, with no faults", buggy, { faults: [] }),
  search("The buggy client", buggy),
  search("The mended client", mended)
]).pipe(NodeRuntime.runMain)
