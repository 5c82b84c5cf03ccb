/** Changing a `Metric` outside any fiber. */
import type { Metric } from "effect/Metric"

const noLabels: [] = []

export const update = <Type, In>(metric: Metric<Type, In, unknown>, input: In): void =>
  metric.unsafeUpdate(input, noLabels)
export const modify = <Type, In>(metric: Metric<Type, In, unknown>, input: In): void =>
  metric.unsafeModify(input, noLabels)
