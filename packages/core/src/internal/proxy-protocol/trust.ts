/** Which peers may say who their client is. */
import * as Result from "#effect/Result"
import type { Address } from "../../Address.js"
import { type Checked, invalid, quote } from "../input/arguments.js"
import { isMapped, parseIp } from "../input/ip.js"
import { cleanSetting } from "../input/setting.js"
import { compileIgnoreList } from "../routes/ignore-list.js"

/** An ignore list also takes names, ports and `*`, and passes over a zone. None of those is safe here. */
const isRange = (entry: string): boolean => {
  const ip = parseIp(entry.replace(/\/\d+$/, ""))
  return ip !== undefined && ip.zone === undefined && !isMapped(ip.bytes)
}

export const compileTrust = (
  operation: string,
  trusted: ReadonlyArray<string>
): Checked<(peer: Address) => boolean> => {
  if (!Array.isArray(trusted) || trusted.length === 0) {
    return invalid(operation, "trusted must list the addresses of the proxies, such as [\"10.0.0.0/8\"]")
  }
  const entries = trusted.map((entry) => cleanSetting(String(entry)))
  const ranges = entries.filter((entry) => entry !== "unix")
  const list = compileIgnoreList(ranges)
  const bad = ranges.find((entry) => !isRange(entry)) ?? list.skipped[0]
  if (bad !== undefined) {
    return invalid(operation, `trusted has ${quote(bad)}, which is not like 10.0.0.1, 10.0.0.0/8, fd00::/8 or unix`)
  }
  const unix = entries.includes("unix")
  return Result.succeed((peer) => peer.family === "unix" ? unix : list.match(peer) !== undefined)
}
