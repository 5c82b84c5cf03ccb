/** The wire of Effect 3's cluster. It imports optional peers. */
import type * as Runners from "@effect/cluster/Runners"
import * as RpcSerialization from "@effect/rpc/RpcSerialization"
import type * as Layer from "effect/Layer"

type Protocol = Runners.RpcClientProtocol["Type"]

export const layerSerialization: Layer.Layer<RpcSerialization.RpcSerialization> = RpcSerialization.layerMsgPack

export const protocolOf = (_: RpcSerialization.RpcSerialization["Type"], make: Protocol): Protocol => make
