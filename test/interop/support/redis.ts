/** Debian's Redis, on a free loopback port with nothing saved, and gone with the scope. */
import { Effect } from "#effect"
import { freePort, start, temporaryDirectory } from "../../support/processes.js"
import { peer } from "./peers.js"

export const redisWith = (more: ReadonlyArray<string>) => Effect.gen(function*() {
  const [port, cwd] = [yield* freePort, yield* temporaryDirectory]
  const settings = ["--bind", "127.0.0.1", "--port", String(port), "--save", "", ...more]
  const child = yield* start(peer("redis-server", "redis-server"), settings, { cwd })
  yield* child.waitFor(/Ready to accept connections/)
  return { port }
})

export const redis = redisWith([])
