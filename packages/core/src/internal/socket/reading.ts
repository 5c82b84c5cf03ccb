/** Reading a stream, with a wait where there is nothing yet. */
import * as Effect from "#effect/Effect"
import type * as Option from "#effect/Option"
import { type Errno, Readable } from "../../Driver.js"
import type { ReadError } from "../../SocketError.js"
import { Deadline } from "../wait/waiting.js"
import type { Core } from "./core.js"
import { isErrno, reading } from "./errno.js"
import type { Operation } from "./link.js"

export const readOperation: Operation<ReadError> = { name: "read", family: reading, events: Readable }

type Read = Effect.Effect<Option.Option<Uint8Array>, ReadError>

const settled = (core: Core, result: Option.Option<Uint8Array> | Errno): Read =>
  isErrno(result) ? Effect.fail(core.error(readOperation, result)) : Effect.succeed(result)

const retrying = (core: Core, deadline?: Deadline): Read =>
  core.retry(readOperation, () => core.input.tryRead(), { deadline })

const waitWithin = (core: Core, deadline: Deadline): Read =>
  core.waits.parkUntil(
    deadline,
    Effect.suspend(() => {
      const result = core.closed ? "EAGAIN" : core.input.tryRead()
      return result === "EAGAIN" ? retrying(core, deadline) : settled(core, result)
    })
  )

/** `core.retry` with its commonest cases spelt out, since this is the hottest path of the library. */
export const makeRead = (core: Core): Read => {
  // How many reads have waited and not tried since. That many go on without asking the driver; see `Core.shouldWait`.
  let waiting = 0
  const read: Read = Effect.suspend(() => {
    const { input, waits } = core
    if (core.closed || waits.timeout === 0) return retrying(core)
    const woken = waiting > 0
    if (woken) waiting--
    const result = !woken && input.shouldWait() ? "EAGAIN" : input.tryRead()
    if (result !== "EAGAIN") return settled(core, result)
    if (waits.timeout !== Infinity) return waitWithin(core, new Deadline(waits.timeout))
    waiting++
    return waits.park(read)
  })
  return read
}
