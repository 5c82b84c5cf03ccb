/**
 * A statsd-style collector of counters, gauges and timers, which reads its datagrams in batches.
 *
 *     node build/examples/statsd.js [address, by default 127.0.0.1:8125] [seconds between reports, by default 10]
 *     echo 'logins:1|c' | nc -u -w0 127.0.0.1 8125
 */
import * as NodeRuntime from "@effect/platform-node/NodeRuntime"
import { Console, Duration, Effect } from "effect"
import { Datagram } from "effect-sockets"
import { NodeNetwork } from "effect-sockets/node"

/** Senders choose the names, so their number and length are bounded. */
const maxNames = 10_000
const sample = /^([\w.-]{1,200}):(-?\d{1,15}(?:\.\d{1,15})?)\|(c|g|ms)(?:\|@(1|0?\.\d{1,9}))?$/

const series = new Map<string, { kind: string; sum: number; count: number; last: number }>()
const decoder = new TextDecoder()
let refused = 0

const record = (line: string) => {
  const [, name, value, kind = "", rate = "1"] = sample.exec(line) ?? []
  const key = `${name}|${kind}`
  if (name === undefined || Number(rate) === 0 || (series.size >= maxNames && !series.has(key))) return void refused++
  const { count = 0, sum = 0 } = series.get(key) ?? {}
  const weight = 1 / Number(rate)
  series.set(key, { kind, sum: sum + Number(value) * weight, count: count + weight, last: Number(value) })
}

const report = (dropped: number) =>
  Effect.suspend(() => {
    const lines = Array.from(
      series,
      ([key, { count, kind, last, sum }]) => `${key} ${kind === "c" ? sum : kind === "g" ? last : sum / count}`
    )
    series.clear()
    return lines.length === 0 ? Effect.void : Console.log(`${lines.join("\n")}\n${refused} refused, ${dropped} dropped`)
  })

Effect.gen(function*() {
  const [address = "127.0.0.1:8125", seconds = "10"] = process.argv.slice(2)
  const collector = yield* Datagram.bind(address, { socketOptions: { receiveBufferSize: 4 * 1024 * 1024 } })
  yield* Console.log(`Collecting on ${collector.localAddress.toString()}`)

  const collect = Effect.map(collector.receiveMessages({ max: 256, maxSize: 8192 }), (batch) => {
    for (const { payload, truncated } of batch) {
      if (truncated) refused++
      else decoder.decode(payload).split(/\r?\n/).filter((line) => line !== "").forEach(record)
    }
  })
  const flush = Effect.delay(Effect.flatMap(collector.socket.dropped, report), Duration.seconds(Number(seconds)))
  yield* Effect.all([Effect.forever(collect), Effect.forever(flush)], { concurrency: 2 })
}).pipe(Effect.scoped, Effect.provide(NodeNetwork.layer), NodeRuntime.runMain)
