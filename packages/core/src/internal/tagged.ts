/** Error classes whose message reads as a line in a log. */
import * as Data from "#effect/Data"
import type { Details, ErrorClass } from "../SocketError.js"

const subject = ({ localAddress, remoteAddress, target }: Details): string => {
  const remote = target ?? remoteAddress?.toString()
  if (localAddress === undefined) return remote === undefined ? "" : ` ${remote}`
  return remote === undefined ? ` ${localAddress.toString()}` : ` ${localAddress.toString()}->${remote}`
}

const mostAttemptsShown = 16

const describe = (summary: string, details: Details): string => {
  const { attempts = [], detail, operation, via } = details
  const head = `${operation}${subject(details)}${via === undefined ? "" : ` via ${via}`}: ${summary}`
  const shown = attempts.length > 1 ? attempts.slice(0, mostAttemptsShown) : []
  const tried = shown.map(({ error, phase }) => `\n  [${phase}] ${error.message}`)
  if (attempts.length > mostAttemptsShown) tried.push(`\n  and ${attempts.length - mostAttemptsShown} more`)
  return `${head}${detail === undefined ? "" : `: ${detail}`}${tried.join("")}`
}

/** Marks the members of the union `SocketError`. It is registered, so that two copies of the library agree. */
export const inUnion: unique symbol = Symbol.for("effect-sockets/SocketError")

export const tagged = <Tag extends string, Fields = unknown>(
  tag: Tag,
  summary: string,
  { isSocketError = true }: { readonly isSocketError?: boolean } = {}
): ErrorClass<Tag, Fields> =>
  class extends Data.TaggedError<string>(tag)<Details & { readonly message: string }> {
    constructor(details: Details) {
      super({ ...details, message: describe(summary, details) })
    }
    get [inUnion](): boolean {
      return isSocketError
    }
  } as unknown as ErrorClass<Tag, Fields>
