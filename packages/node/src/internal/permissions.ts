/** The limits that Node's and Deno's permission flags put on the network. */
import type { Address } from "effect-sockets"

type Question = (of: { name: "net"; host?: string }) => { readonly state: string; readonly partial?: boolean }

const deno = (globalThis as { Deno?: { permissions: { querySync: Question; requestSync: Question } } }).Deno
  ?.permissions

/** Whether any host is out of bounds. Node's permissions cover the network only where it has `--allow-net`. */
export const isNetworkLimited = (): boolean => {
  const net = deno?.querySync({ name: "net" })
  if (net !== undefined) return net.state !== "granted" || net.partial === true
  const { permission } = process as Partial<Pick<NodeJS.Process, "permission">>
  return permission !== undefined && process.allowedNodeEnvironmentFlags.has("--allow-net") && !permission.has("net")
}

/** Ask before `listen` and `connect`, which throw a refusal from a later tick, where nothing can catch it. */
export const isPermitted = ({ family, host, port }: Address.Inet): boolean => {
  if (!isNetworkLimited()) return true
  const name = family === "ipv6" ? `[${host.replace(/%.*/, "")}]` : host
  return deno?.requestSync({ name: "net", host: `${name}:${port}` }).state === "granted"
}
