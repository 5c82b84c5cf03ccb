/** Our addresses, as Effect's servers report them. */
import * as NetAddress from "effect/net/NetAddress"
import type { Address } from "../../../../core/src/Address.js"

/** An abstract name starts with NUL, as it does for Node. */
export const toServerAddress = (address: Address): NetAddress.SocketAddress =>
  address.family === "unix"
    ? NetAddress.unixPathAddress(address.kind === "abstract" ? `\0${address.path}` : address.path)
    : NetAddress.inetAddressFromIpStringUnsafe(address.host.replace(/%.*/, ""), address.port)
