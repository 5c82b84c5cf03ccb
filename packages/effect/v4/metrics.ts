/** Changing a `Metric` outside any fiber, in the process's default registry. */
import * as Context from "effect/Context"
import type { Metric } from "effect/Metric"

const noServices = Context.empty()

export const update = <In>(metric: Metric<In, unknown>, input: In): void => metric.updateUnsafe(input, noServices)
export const modify = <In>(metric: Metric<In, unknown>, input: In): void => metric.modifyUnsafe(input, noServices)
