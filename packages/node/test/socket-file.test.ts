import { Effect } from "#effect"
import { describe, expect, it } from "@effect/vitest"
import { Listener } from "effect-sockets"
import { NodeNetwork } from "effect-sockets/node"
import { mkdirSync, realpathSync, symlinkSync, writeFileSync } from "node:fs"
import { createRequire } from "node:module"
import { temporaryDirectory } from "../../../test/support/processes.js"

describe.each([["native", NodeNetwork.layerNative], ["portable", NodeNetwork.layerPortable]])("%s", (_, layer) => {
  it.live.each([{}, { mode: 0o600 }])(
    "after a socket file, Node still finds a module behind a link (%o)",
    (options) =>
      Effect.gen(function*() {
        const folder = realpathSync(yield* temporaryDirectory)
        mkdirSync(`${folder}/real`)
        symlinkSync("real", `${folder}/link`)
        for (const name of ["a", "b", "c"]) writeFileSync(`${folder}/real/${name}.js`, "")
        const { resolve } = createRequire(`${folder}/main.js`)
        resolve("./real/a.js")

        yield* Effect.scoped(Effect.gen(function*() {
          yield* Listener.listen(`unix:${folder}/s`, options)
          expect(resolve("./link/b.js")).toBe(`${folder}/real/b.js`)
        }))
        expect(resolve("./link/c.js")).toBe(`${folder}/real/c.js`)
      }).pipe(Effect.scoped, Effect.provide(layer))
  )
})
