/** The control messages that need more than their bytes, and the owners of received descriptors. */
import * as Effect from "#effect/Effect"
import type { RawControl } from "../../Driver.js"
import { Closed } from "../../SocketError.js"
import { noBytes } from "../input/bytes.js"
import type { Core } from "../socket/core.js"
import { DescriptorTypeId } from "../types/brands.js"
import type { ControlMessage } from "../types/control.js"
import { descriptorsIn, holdsDescriptors, packInts, SCM_RIGHTS } from "./codecs.js"

/** Stands for a value that could not be encoded. Sending it fails with `problem`. */
export class Unsendable implements ControlMessage {
  readonly level = -1
  readonly type = -1
  readonly data: Uint8Array = noBytes
  constructor(readonly problem: string) {}
}

/** Describes how a message arrived, so it is not sent on with that message. */
export class Arrival implements ControlMessage {
  constructor(readonly level: number, readonly type: number, readonly data: Uint8Array) {}
}

/** Something that has a descriptor, or -1 once it has none. */
export interface Numbered {
  readonly number: number
}

export class ReceivedDescriptor implements Numbered {
  constructor(public number: number, private readonly core: Core) {}

  get [DescriptorTypeId](): typeof DescriptorTypeId {
    return DescriptorTypeId
  }

  #use(operation: string, keep: boolean): Effect.Effect<number, Closed> {
    return Effect.suspend(() => {
      const { number } = this
      if (!keep) this.number = -1
      return number < 0
        ? Effect.fail(new Closed({ operation, detail: "it was closed or taken" }))
        : Effect.succeed(number)
    })
  }

  get fd(): Effect.Effect<number, Closed> {
    return this.#use("get descriptor", true)
  }

  get take(): Effect.Effect<number, Closed> {
    return this.#use("take descriptor", false)
  }

  get close(): Effect.Effect<void> {
    return Effect.sync(() => {
      closeDescriptor(this.core, this.number)
      this.number = -1
    })
  }
}

/** Descriptors to send, or that were received. */
export class Rights implements ControlMessage {
  constructor(
    readonly sources: ReadonlyArray<Numbered>,
    readonly level: number = SCM_RIGHTS[0],
    readonly type: number = SCM_RIGHTS[1]
  ) {}

  /** Read afresh for each try: a socket may close while a send waits, and its number go to another. */
  get data(): Uint8Array {
    return packInts(this.sources.map(({ number }) => number))
  }
}

const closeDescriptor = (core: Core, fd: number): void => {
  if (fd >= 0) core.registry?.source.closeDescriptor?.(fd)
}

/** Closes the descriptors in a control part that nobody will get. */
export const discard = (core: Core, control: ReadonlyArray<RawControl>): void => {
  for (const fd of control.flatMap(descriptorsIn)) closeDescriptor(core, fd)
}

/** A received control part. It keeps `room` descriptors at most, and closes the rest. */
export const adopt = (
  core: Core,
  received: ReadonlyArray<RawControl>,
  room: number
): { readonly control: ReadonlyArray<ControlMessage>; readonly cut: boolean } => {
  let cut = false
  const control = received.flatMap((raw): ReadonlyArray<ControlMessage> => {
    if (!holdsDescriptors(raw)) return [new Arrival(raw.level, raw.type, raw.data)]
    const kept = descriptorsIn(raw)
    for (const fd of kept.splice(room)) {
      closeDescriptor(core, fd)
      cut = true
    }
    room -= kept.length
    return kept.length === 0
      ? []
      : [new Rights(kept.map((fd) => new ReceivedDescriptor(fd, core)), raw.level, raw.type)]
  })
  return { control, cut }
}

export const descriptorsOf = (control: ReadonlyArray<ControlMessage>): Array<ReceivedDescriptor> =>
  control.flatMap((item) =>
    item instanceof Rights ? item.sources.filter((source) => source instanceof ReceivedDescriptor) : []
  )
