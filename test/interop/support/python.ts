import { start } from "../../support/processes.js"
import { peer } from "./peers.js"

/** Starts `datagram_peer.py` in a role: here, or in a network namespace. */
export const python = (args: ReadonlyArray<string | number>, namespace?: string) => {
  const command = [peer("/usr/bin/python3", "python3"), "test/interop/support/datagram_peer.py", ...args.map(String)]
  return namespace === undefined
    ? start(command[0]!, command.slice(1))
    : start(peer("ip", "iproute2"), ["netns", "exec", namespace, ...command])
}
