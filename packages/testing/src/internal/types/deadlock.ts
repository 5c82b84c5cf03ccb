/** How a run ends that cannot go on. `VirtualClock` exports these. */
import * as Data from "#effect/Data"
import { printAsReport } from "../printing.js"

/** A fiber that waits on a simulated socket. */
export interface Wait {
  /** The fiber as logs name it, such as `#12`. */
  readonly fiber: string
  readonly host: string
  /** Such as `read`, `write` or `accept`. */
  readonly operation: string
  /** The socket in words, such as `tcp 10.0.0.1:32768->10.0.0.2:80`. */
  readonly socket: string
}

/** Every fiber waits and no timer is left, so nothing can ever happen again. */
export class Deadlock extends Data.TaggedError("Deadlock")<{
  /** The virtual time, in milliseconds. */
  readonly time: number
  readonly waits: ReadonlyArray<Wait>
  readonly message: string
}> {}
printAsReport(Deadlock)
