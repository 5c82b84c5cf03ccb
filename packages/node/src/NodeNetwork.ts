/**
 * The real network. Each Layer provides `Network`, `Resolver` and `Tls`, and closes whatever is left when it is
 * released. A socket that is being waited on keeps the process alive; nothing else here does.
 */
import * as Effect from "#effect/Effect"
import * as Layer from "#effect/Layer"
import { Network, type Resolver, SocketError, Tls } from "effect-sockets"
import { makeNativeDriver } from "./internal/linux/driver.js"
import { loadLibc } from "./internal/linux/libc.js"
import { Poller } from "./internal/linux/poller.js"
import { makePortableDriver } from "./internal/portable/driver.js"
import { runtimeVersion } from "./internal/runtime.js"
import { makeTls } from "./internal/tls/provider.js"
import * as NodeResolver from "./NodeResolver.js"

/** What each of these Layers provides. */
export type Services = Network.Network | Resolver.Resolver | Tls.Tls

const unavailable = (cause: unknown): SocketError.Unsupported =>
  new SocketError.Unsupported({
    operation: "load the native driver",
    driver: "native",
    detail: cause instanceof Error ? cause.message : String(cause),
    cause
  })

const openPoller = Effect.flatMap(
  Effect.tryPromise({ try: loadLibc, catch: unavailable }),
  (libc) =>
    Effect.acquireRelease(
      Effect.flatMap(
        Effect.try({ try: () => Poller.open(libc), catch: unavailable }),
        (poller) =>
          typeof poller === "string" ? Effect.fail(unavailable(`epoll gave ${poller}`)) : Effect.succeed(poller)
      ),
      (poller) => Effect.sync(() => poller.close())
    )
)

const native = (reason: string) =>
  Effect.flatMap(openPoller, (poller) => Network.make(makeNativeDriver(poller, reason)))

const portable = (reason: string) => Effect.suspend(() => Network.make(makePortableDriver(reason)))

const complete = <E>(network: Layer.Layer<Network.Network, E>): Layer.Layer<Services, E> =>
  Layer.mergeAll(network, NodeResolver.layer, Layer.sync(Tls.Tls, makeTls))

/** The native driver where it loads, else the portable one. `yield* Network.Network` says which, and why. */
export const layer: Layer.Layer<Services> = complete(Layer.effect(
  Network.Network,
  Effect.catch(
    native(`this is ${runtimeVersion} on Linux, and koffi loaded`),
    ({ detail = "" }) => portable(`the native driver is not available: ${detail}`)
  )
))

/** The native driver, for Linux on x64 or arm64 with koffi installed. Elsewhere it fails with `Unsupported`. */
export const layerNative: Layer.Layer<Services, SocketError.Unsupported> = complete(
  Layer.effect(Network.Network, native("it was asked for"))
)

/** The portable driver, on `node:net` and `node:dgram`. */
export const layerPortable: Layer.Layer<Services> = complete(
  Layer.effect(Network.Network, portable("it was asked for"))
)
