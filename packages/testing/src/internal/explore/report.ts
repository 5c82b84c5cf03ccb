/** A failed run, in words that a person can act on. */
import * as Cause from "#effect/Cause"
import * as Result from "#effect/Result"
import * as Trace from "../../Trace.js"
import { type Micros, millisecond, second } from "../time/timers.js"
import type { Failure, Outcome } from "./attempt.js"
import type { Note } from "./journal.js"
import { inWords } from "./plan.js"
import { micros } from "./strike.js"

export type Failed<E> = Outcome<E> & { readonly failure: Failure<E> }

export const variable = "EFFECT_SOCKETS_SEED"

const shownEvents = 24
const shownFailures = 5
const lineLength = 200

const seconds = (time: Micros): string => `${(time / second).toFixed(6)}s`

const isFrame = (line: string): boolean => /^\s+at /.test(line)

/** What went wrong, without its stack. */
export const gist = (cause: Cause.Cause<unknown>): string =>
  Cause.pretty(cause).split("\n").filter((line) => !isFrame(line)).join("\n").trimEnd()

const text = (value: unknown): string =>
  typeof value === "string" ? value : Result.getOrElse(
    Result.try(() => value instanceof Error ? String(value) : JSON.stringify(value)),
    () => "(an object)"
  )

const lineOf = ({ cause, message }: Note): string => {
  const failed = Cause.hasDies(cause) || Cause.findErrorOption(cause)._tag === "Some"
  return [[message].flat().map(text).join(" "), ...failed ? gist(cause).split("\n", 1) : []].join(": ").slice(
    0,
    lineLength
  )
}

const planLines = ({ began, plan }: Failed<unknown>): ReadonlyArray<string> =>
  plan.map((fault) => ({ fault, time: began.get(fault) ?? Infinity }))
    .sort((a, b) => a.time === b.time ? 0 : a.time - b.time)
    .map(({ fault, time }) => `${(time === Infinity ? "never" : seconds(time)).padStart(13)}  ${inWords(fault)}`)

/** Faults that hold work up, and were going to end. */
const inForce = ({ began, time }: Failed<unknown>): ReadonlyArray<string> =>
  [...began]
    .filter(([fault, since]) => /^(pause|hold|partition)$/.test(fault.kind) && since + micros(fault.for ?? 0) > time)
    .map(([fault]) => `    ${inWords(fault)}`)

/** Packets, faults and log lines. Look-ups that succeed and bare acknowledgements would only take their room. */
const timeline = ({ failure: { trace }, journal: { logs } }: Failed<unknown>): string => {
  const lines = Array.from({ length: logs.length }, (_, index) => logs.at(index) ?? []).flat().map((
    note
  ): Trace.Event => ({
    _tag: "Fault",
    time: note.time / millisecond,
    hosts: note.host === undefined ? [] : [note.host],
    description: `log: ${lineOf(note)}`
  }))
  const telling = trace.events.filter((event) =>
    event._tag === "Lookup"
      ? /^(NameNotFound|ResolverFailure)$/.test(event.answer)
      : event._tag === "Fault" || event.dropped !== undefined || !/ack$/.test(event.segment?.kind ?? "")
  )
  const all = [...telling, ...lines].sort((a, b) => a.time - b.time)
  const events = all.slice(-shownEvents)
  return Trace.toTimeline({ events, omitted: trace.omitted + all.length - events.length }).trimEnd()
}

const section = (title: string, lines: ReadonlyArray<string>): ReadonlyArray<string> =>
  lines.join("") === "" ? [] : [[title, ...lines].join("\n")]

export interface Findings {
  /** How many entries the plan had before it was shrunk, unless it was the user's. */
  readonly drawn: number | undefined
  /** What showed that the run does not replay. */
  readonly doubt: string | undefined
}

export const report = (failed: Failed<unknown>, { doubt, drawn }: Findings): string => {
  const { failure: { cause, why }, journal, plan, seed, time } = failed
  const where = typeof why === "object" ? ` in ${why.where}` : ""
  const shrunk = drawn !== undefined && drawn > plan.length ? `, shrunk from ${drawn} entries to ${plan.length}` : ""
  const options = `{ from: ${seed}, plan: ${JSON.stringify(plan)} }`
  return [
    `seed ${seed} fails${where} at ${seconds(time)}: ${gist(cause)}`,
    ...plan.length === 0 ? ["It fails with no faults."] : section(`The plan${shrunk}:`, planLines(failed)),
    ...section("Still in force when it failed, so the check may only have come too early:", inForce(failed)),
    ...section(
      "What failed before that:",
      journal.failures.slice(0, shownFailures).map((note) =>
        `${seconds(note.time).padStart(13)}  ${note.host}: ${lineOf(note)}`
      )
    ),
    ...section("The end of the timeline:", [timeline(failed)]),
    doubt !== undefined
      ? `This seed does not replay: ${doubt}. The scenario depends on something from outside the run, such as a ` +
        "variable that outlives it, real I/O or crypto's random numbers."
      : `To replay it, ${
        drawn === undefined ? "" : `set ${variable}=${seed}, or `
      }give explore these options:\n  ${options}`
  ].join("\n\n")
}
