/** What callers ask to reach, checked, with names in ASCII. */
import * as Effect from "#effect/Effect"
import * as Result from "#effect/Result"
import * as Address from "../../Address.js"
import type { Target } from "../../Client.js"
import * as Endpoint from "../../Endpoint.js"
import type { InvalidArgument } from "../../SocketError.js"
import { type Checked, integer, invalid, quote } from "../input/arguments.js"
import { quoteWithoutSecrets } from "../input/secrets.js"
import type { Located } from "../names/srv.js"
import { asciiHost } from "../routes/host.js"
import { isScheme } from "../routes/uri.js"
import { operation } from "./arguments.js"
import type { Destination } from "./route.js"

const checkHost = (host: string): Checked<string> => {
  const ascii = typeof host === "string" ? asciiHost(host) : undefined
  return ascii === undefined
    ? invalid(operation, `${quoteWithoutSecrets(host)} is neither a host name nor an IP address`)
    : Result.succeed(ascii)
}

const checkEndpoint = ({ host, port, scheme }: Endpoint.Endpoint): Checked<Endpoint.Endpoint> =>
  scheme !== undefined && !isScheme(scheme)
    ? invalid(operation, `${quoteWithoutSecrets(scheme)} is not a scheme like https`)
    : Result.all({
      host: checkHost(host),
      port: integer(operation, "the port", port, 0, 65535),
      ...scheme !== undefined && { scheme: Result.succeed(scheme.toLowerCase()) }
    })

export const checkTarget = (target: Target): Effect.Effect<Destination, InvalidArgument> => {
  if (Address.isAddress(target)) return Effect.succeed(target)
  if (typeof target === "object" && target !== null) return Effect.fromResult(checkEndpoint(target))
  // `localhost` stays a name here, so that both families are tried and a certificate for it fits.
  const address = /^localhost:/i.test(target) ? undefined : Address.parse(target)
  return address !== undefined && (Result.isSuccess(address) || /^unix:/.test(target))
    ? Effect.fromResult(address)
    : Effect.flatMap(Endpoint.parse(target), (endpoint) => Effect.fromResult(checkEndpoint(endpoint)))
}

export const checkService = (domain: string, service: string): Checked<Located> =>
  typeof service === "string" && /^[a-z\d][a-z\d-]{0,61}$/i.test(service)
    ? Result.map(checkHost(domain), (domain) => ({ domain, service: service.toLowerCase() }))
    : invalid(operation, `${quote(service)} is not the name of a service, such as xmpp-client, with no underscore`)
