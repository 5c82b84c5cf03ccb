/** The driver for wherever Node runs: TCP and Unix streams on `node:net`, and UDP on `node:dgram`. */
import type { Driver } from "effect-sockets"
import { runtime, runtimeVersion } from "../runtime.js"
import { removeSocketFile } from "../socket-file.js"
import { StreamHandle } from "./stream.js"
import { UdpHandle } from "./udp/socket.js"

const open: Driver.Driver["open"] = (family, type, protocol) => {
  // On Windows, what Node calls a path is a named pipe, which has no half-close.
  if (family === "unix" && process.platform === "win32") return "EAFNOSUPPORT"
  const handle = type === "stream"
    ? new StreamHandle(family)
    : type === "datagram" && family !== "unix"
    ? new UdpHandle(family)
    : undefined
  if (handle === undefined) return "ESOCKTNOSUPPORT"
  return protocol === 0 || protocol === handle.protocol ? handle : "EPROTONOSUPPORT"
}

/** The portable driver. `reason` says why it is in use. */
export const makePortableDriver = (reason: string): Driver.Driver => ({
  name: "portable",
  reason,
  runtime: runtime === "Node" ? undefined : runtimeVersion,
  capabilities: new Set(["multicast", "peek"]),
  open,
  removeSocketFile
})
