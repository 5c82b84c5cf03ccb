import { it } from "@effect/vitest"
import { Seeds } from "effect-sockets/testing"
import { ca } from "../../../test/support/certificates.js"
import { fuzz } from "../../../test/support/fuzz.js"
import * as ours from "./explored/ours.js"

/** 10 by default, and at most 300. */
const count = Math.min(Math.ceil(fuzz.numRuns / 20), 300)

for (const [name, scenario] of Object.entries(ours)) {
  it.effect(`the explorer finds nothing in our ${name}`, () =>
    Seeds.explore(scenario, { from: fuzz.seed, count, network: { ca } }))
}
