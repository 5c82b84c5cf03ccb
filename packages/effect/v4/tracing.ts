import type * as Fiber from "effect/Fiber"
import * as Tracer from "effect/Tracer"

/** Effect's default tracer sends its spans nowhere, so a program that has no other need pay for none. */
export const isExporting = (fiber: Fiber.Fiber<unknown, unknown>): boolean =>
  fiber.getRef(Tracer.Tracer) !== Tracer.nativeTracer
