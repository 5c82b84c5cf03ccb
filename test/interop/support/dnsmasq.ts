import { Effect } from "#effect"
import { freePort, start } from "../../support/processes.js"
import { peer } from "./peers.js"

/**
 * A DNS server on loopback, with no upstream: it knows only the given records, says that any other name under `.test`
 * does not exist, and refuses the rest. It gives its address.
 */
export const dnsmasq = (records: ReadonlyArray<string>, chosenPort?: number) =>
  Effect.gen(function*() {
    const port = chosenPort ?? (yield* freePort)
    const child = yield* start(peer("dnsmasq", "dnsmasq-base"), [
      ...["--no-daemon", "--conf-file=/dev/null", "--no-resolv", "--no-hosts", "--local=/test/"],
      ...["--bind-interfaces", "--listen-address=127.0.0.1", `--port=${port}`],
      ...records
    ])
    yield* child.waitFor(/started, version/)
    return `127.0.0.1:${port}`
  })
