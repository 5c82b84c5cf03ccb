/** The wire of Effect 4's cluster. */
import type * as Runners from "effect/cluster/Runners"
import type * as Layer from "effect/Layer"
import * as RpcSerialization from "effect/rpc/RpcSerialization"

type Protocol = Runners.RpcClientProtocol["Service"]

export const layerSerialization: Layer.Layer<RpcSerialization.RpcSerialization> = RpcSerialization.layerSchemaBinary()

export const protocolOf = (
  { codecFor }: RpcSerialization.RpcSerialization["Service"],
  make: Protocol["make"]
): Protocol => ({ codecFor, make })
