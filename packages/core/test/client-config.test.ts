import { Config, Duration, Effect, Result } from "#effect"
import { withVariables } from "#effect/test/config"
import { expect, it } from "@effect/vitest"
import { Address, Client } from "effect-sockets"

const load = (variables: Record<string, string>) =>
  withVariables(variables)(
    Config.nested(Client.config, "DB")
  )

it.effect("reads a client's options as people type them, and leaves out what is not set", () =>
  Effect.gen(function*() {
    expect(yield* load({ DB_TIMEOUT: " " })).toStrictEqual({})
    expect(
      yield* load({
        DB_TIMEOUT: "\"5 seconds\"\r",
        DB_FAMILY: "IPv4",
        DB_TLS: " yes"
      })
    ).toStrictEqual({ timeout: Duration.seconds(5), family: "ipv4", tls: true })
  }))

it.effect("reads every option", () =>
  Effect.gen(function*() {
    const withAll = withVariables({
      ATTEMPT_TIMEOUT: "1 second",
      ATTEMPT_DELAY: "100 millis",
      IO_TIMEOUT: "1 minute",
      LOCAL_ADDRESS: "127.0.0.1:0",
      ENABLE_PROXY: "off"
    })
    expect(yield* withAll(Client.config)).toStrictEqual({
      attemptTimeout: Duration.seconds(1),
      attemptDelay: Duration.millis(100),
      ioTimeout: Duration.minutes(1),
      localAddress: Result.getOrThrow(Address.parse("127.0.0.1:0")),
      enableProxy: false
    })
  }))

it.effect("a value that cannot be read is an error that names it, and never a default", () =>
  Effect.forEach(
    [
      ["TIMEOUT", "5"],
      ["TIMEOUT", "1,5s"],
      ["TIMEOUT", "1m30s"],
      ["TIMEOUT", "-1 seconds"],
      ["TLS", "ture"],
      ["FAMILY", "4"]
    ],
    ([name, value]) =>
      Effect.map(
        Effect.flip(load({ [`DB_${name}`]: value! })),
        ({ message }) => expect(message).toContain(`"${value}"`)
      )
  ))

it.effect("reads a duration with a short unit, and 0 with none", () =>
  Effect.forEach(
    [
      ["30s", 30_000],
      ["500ms", 500],
      ["1.5 S", 1500],
      ["2m", 120_000],
      ["1 min", 60_000],
      ["1h", 3_600_000],
      ["5seconds", 5000],
      ["0", 0],
      ["Infinity", Infinity]
    ] as const,
    ([text, millis]) =>
      Effect.map(load({ DB_TIMEOUT: text }), ({ timeout }) => expect(Duration.toMillis(timeout!)).toBe(millis))
  ))
