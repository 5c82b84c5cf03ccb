/** Where code runs: on which host, and as part of which started program. A fiber's context says so. */
import * as Context from "#effect/Context"
import * as Option from "#effect/Option"

/** What a host does to the code that runs on it. */
export class Processor {
  paused = false
  /** Milliseconds by which its date is ahead. */
  skew = 0
  powerCuts = 0

  constructor(readonly name: string) {}
}

/** One run of a started program, with all that it forks. */
export class Life {
  /** It has been asked to end, which a pause must not prevent. */
  ending = false
  private readonly born: number

  constructor(readonly processor: Processor) {
    this.born = processor.powerCuts
  }

  get dead(): boolean {
    return this.born !== this.processor.powerCuts
  }
}

export class OnHost extends Context.Service<OnHost, Processor>()("effect-sockets/testing/OnHost") {}
export class InLife extends Context.Service<InLife, Life>()("effect-sockets/testing/InLife") {}
/** Inside `VirtualClock.live`. */
export class InRealTime extends Context.Service<InRealTime, true>()("effect-sockets/testing/InRealTime") {}

export interface Place {
  readonly processor: Processor | undefined
  readonly life: Life | undefined
  readonly real: boolean
}

/** The scenario's own code. */
export const nowhere: Place = { processor: undefined, life: undefined, real: false }

export const placeOf = (context: Context.Context<never>): Place => {
  const life = Option.getOrUndefined(Context.getOption(context, InLife))
  return {
    processor: Option.getOrUndefined(Context.getOption(context, OnHost)) ?? life?.processor,
    life,
    real: Option.isSome(Context.getOption(context, InRealTime))
  }
}

export const samePlace = (a: Place, b: Place): boolean =>
  a.processor === b.processor && a.life === b.life && a.real === b.real

export const isDead = ({ life }: Place): boolean => life?.dead === true

export const isPaused = ({ life, processor }: Place): boolean => processor?.paused === true && life?.ending !== true
