/** The system's table of service names, which Node has no call for. */
import * as Effect from "#effect/Effect"
import * as Option from "#effect/Option"
import { Resolver } from "effect-sockets"
import { readFile } from "node:fs/promises"
import { systemFile } from "./files.js"

/** Reads the format of services(5) into ports by `name/protocol`. The first line that has a name wins. */
const parseServices = (text: string): ReadonlyMap<string, number> => {
  const ports = new Map<string, number>()
  for (const line of text.toLowerCase().split("\n")) {
    const [name = "", entry = "", ...aliases] = (line.split("#", 1)[0] ?? "").trim().split(/\s+/)
    const [, port, protocol] = /^(\d+)\/(\w+)$/.exec(entry) ?? []
    if (port === undefined || Number(port) > 65535) continue
    for (const service of [name, ...aliases]) {
      if (!ports.has(`${service}/${protocol}`)) ports.set(`${service}/${protocol}`, Number(port))
    }
  }
  return ports
}

/** Looks in the file, which is read when first needed, and then in the built-in table: slim images have no such file. */
export const makeLookupPort = (file: string = systemFile("services")): Resolver.Service["lookupPort"] => {
  let table: Promise<ReadonlyMap<string, number>> | undefined
  const load = () =>
    table ??= readFile(file, "utf8").then(parseServices, () => {
      // The cause may pass, as a lack of descriptors does.
      table = undefined
      return new Map<string, number>()
    })
  return (service, protocol) =>
    Effect.map(Effect.promise(load), (ports) =>
      Option.orElse(
        Option.fromNullishOr(ports.get(`${service.toLowerCase()}/${protocol}`)),
        () => Resolver.wellKnownPort(service, protocol)
      ))
}
