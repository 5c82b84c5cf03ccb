/** Spans for a dial and its phases, with the attribute names of OpenTelemetry's semantic conventions. */
import * as Cause from "#effect/Cause"
import * as Effect from "#effect/Effect"
import * as Option from "#effect/Option"
import * as Predicate from "#effect/Predicate"
import type * as Tracer from "#effect/Tracer"
import type { Address } from "../../Address.js"
import type { Connected } from "../../Client.js"
import type { Session } from "../../Tls.js"
import { type Goal, isUnix } from "./arguments.js"

export type Attributes = Record<string, string | number>

export const peerAttributes = (address: Address): Attributes =>
  address.family === "unix" ? { "network.transport": "unix", "network.peer.address": address.path } : {
    "network.transport": "tcp",
    "network.type": address.family,
    "network.peer.address": address.host,
    "network.peer.port": address.port
  }

export const serverAttributes = (host: string, port: number | undefined): Attributes => ({
  "server.address": host,
  ...port !== undefined && { "server.port": port }
})

export const tlsAttributes = ({ alpn, cipher, version }: Session): Attributes => ({
  "tls.protocol.name": "tls",
  "tls.protocol.version": version.replace("TLSv", ""),
  "tls.cipher": cipher,
  ...alpn !== undefined && { "tls.next_protocol": alpn }
})

const errorType = (cause: Cause.Cause<unknown>): string => {
  const error = Option.getOrUndefined(Cause.findErrorOption(cause))
  if (Predicate.hasProperty(error, "_tag")) return String(error._tag)
  return Cause.hasInterruptsOnly(cause) ? "Interrupted" : "_OTHER"
}

export const spanned = <A, E, R>(
  name: string,
  attributes: Attributes,
  effect: Effect.Effect<A, E, R>,
  kind: Tracer.SpanKind = "internal"
): Effect.Effect<A, E, R> =>
  Effect.withSpan(
    Effect.onError(effect, (cause) => Effect.annotateCurrentSpan("error.type", errorType(cause))),
    name,
    { kind, attributes, captureStackTrace: false }
  )

/** The span of a whole dial. */
export const traced = <E, R>(goal: Goal, dialling: Effect.Effect<Connected, E, R>): Effect.Effect<Connected, E, R> =>
  spanned(
    "dial",
    "domain" in goal
      ? serverAttributes(goal.domain, undefined)
      : serverAttributes(isUnix(goal) ? goal.path : goal.host, goal.port),
    Effect.tap(dialling, ({ remoteAddress }) => Effect.annotateCurrentSpan(peerAttributes(remoteAddress))),
    "client"
  )
