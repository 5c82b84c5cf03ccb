/** A port, or a host and a port, as the address or the text that stands for it. */
import * as Result from "#effect/Result"
import * as Address from "../../Address.js"
import type { AddressInput } from "../../Listener.js"
import { type Checked, integer, invalid, quote } from "../input/arguments.js"
import { quoteWithoutSecrets } from "../input/secrets.js"

const operation = "parse address"

/** `localhost` stays text, since a listener gives it both loopback addresses. */
export const localInput = (input: AddressInput): Checked<Address.Input> => {
  if (typeof input === "number") return localInput({ port: input })
  if (typeof input !== "object" || input === null || Address.isAddress(input)) return Result.succeed(input)
  const { host, port, ...others } = input
  return Result.flatMap(integer(operation, "the port", port, 0, 65535), (): Checked<Address.Input> => {
    if (host === undefined) {
      // `{ address, port }` or `{ hostname, port }` must not open every interface.
      const [stray] = Object.keys(others)
      return stray === undefined
        ? Result.succeed(`:${port}`)
        : invalid(operation, `the fields of an address are host and port, not ${quote(stray)}`)
    }
    if (typeof host === "string" && host.toLowerCase() === "localhost") return Result.succeed(`localhost:${port}`)
    return Result.orElse(
      Address.inet(host, port),
      () =>
        invalid(
          operation,
          `${quoteWithoutSecrets(host)} is neither an IP address nor localhost (a host name is not looked up here)`
        )
    )
  })
}
