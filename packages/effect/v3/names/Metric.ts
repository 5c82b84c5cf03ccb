import type { Metric } from "effect/Metric"

export * from "effect/Metric"

export type Counter<A extends number | bigint> = Metric.Counter<A>
export type Gauge<A extends number | bigint> = Metric.Gauge<A>
export type Frequency = Metric.Frequency<string>
