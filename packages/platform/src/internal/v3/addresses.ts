/** Our addresses, as Effect's servers report them. */
import type * as SocketServer from "@effect/platform/SocketServer"
import type { Address } from "../../../../core/src/Address.js"

/** An abstract name starts with NUL, as it does for Node. */
export const toServerAddress = (address: Address): SocketServer.Address =>
  address.family === "unix"
    ? { _tag: "UnixAddress", path: address.kind === "abstract" ? `\0${address.path}` : address.path }
    : { _tag: "TcpAddress", hostname: address.host, port: address.port }
