/**
 * Node's TLS and HTTP/2 on top of one of our streams.
 *
 * They put a stream that is no `net.Socket` behind a `JSStream` handle, and then ask that handle for addresses, options
 * and `unref`. It has none of them, so a `TLSSocket` would have no `remoteAddress` and would hold the process for ever.
 * Here the handle gains those members, but only where the stream behind it is ours: for any other they stay absent.
 */
import type { Socket } from "node:net"
import { constants } from "node:os"
import { Duplex } from "node:stream"
import { createSecureContext, TLSSocket } from "node:tls"
import { runtime } from "../runtime.js"

type Lower = Pick<
  Socket,
  | "address"
  | "ref"
  | "remoteAddress"
  | "remoteFamily"
  | "remotePort"
  | "setKeepAlive"
  | "setNoDelay"
  | "unref"
  | "writableEnded"
>

interface Wrap {
  readonly stream?: unknown
  doWrite?: (this: Wrap, ...args: Array<unknown>) => number
  readonly _handle?: Readonly<Record<symbol, unknown>> | null
}

/** What Node keeps of the layers under a `TLSSocket`. None of it is promised. */
interface Layers {
  readonly _parent?: unknown
  readonly _handle?: { readonly _parentWrap?: Wrap } | null
}

const members: Readonly<Record<string, (lower: Lower) => (...args: never) => unknown>> = {
  getpeername: ({ remoteAddress: address, remoteFamily: family, remotePort: port }) => (out: object) =>
    void Object.assign(out, { address, family, port }),
  getsockname: (lower) => (out: object) => void Object.assign(out, lower.address()),
  setNoDelay: (lower) => (enable: boolean) => void lower.setNoDelay(enable),
  setKeepAlive: (lower) => (enable: boolean, seconds: number) => void lower.setKeepAlive(enable, seconds * 1000),
  ref: (lower) => () => void lower.ref(),
  unref: (lower) => () => void lower.unref()
}

/**
 * HTTP/2 may write a last frame while the end of the output is on its way. The system would answer `EPIPE`, but behind a
 * `JSStream` one of Node's assertions fails, and ends the process.
 */
const refuseLateWrites = (wraps: Wrap, isOurs: (stream: unknown) => stream is Lower): void => {
  const { doWrite } = wraps
  if (doWrite === undefined) return
  wraps.doWrite = function(...args) {
    return isOurs(this.stream) && this.stream.writableEnded ? -constants.errno.EPIPE : doWrite.apply(this, args)
  }
}

let taught = false

/** Does its work once. Where Node's insides are not as expected, it does nothing. */
export const showThroughLayers = (isOurs: (stream: unknown) => stream is Lower): void => {
  if (taught || runtime !== "Node") return
  taught = true
  const probe = new TLSSocket(new Duplex({ read: () => {} }), {
    secureContext: createSecureContext({ ca: [] })
  })
  const wrap = (probe as Layers)._handle?._parentWrap
  const handle = wrap?._handle ?? {}
  const owner = Object.getOwnPropertySymbols(handle).find((key) => handle[key] === wrap)
  probe.destroy()
  if (owner === undefined || handle.constructor.name !== "JSStream") return
  refuseLateWrites(Object.getPrototypeOf(wrap) as Wrap, isOurs)
  for (const [name, member] of Object.entries(members)) {
    if (name in handle) continue
    Object.defineProperty(Object.getPrototypeOf(handle), name, {
      configurable: true,
      get(this: Readonly<Record<symbol, Wrap | undefined>>) {
        const stream = this[owner]?.stream
        return isOurs(stream) ? member(stream) : undefined
      },
      set(this: object, value: unknown) {
        Object.defineProperty(this, name, { value, configurable: true, enumerable: true, writable: true })
      }
    })
  }
}

/** The values among which the stream under a `TLSSocket` is. Bun keeps it under a symbol. */
export const under = (socket: TLSSocket): ReadonlyArray<unknown> => [
  (socket as Layers)._parent,
  (socket as Layers)._handle?._parentWrap?.stream,
  ...runtime === "Bun" ? Object.getOwnPropertySymbols(socket).map((key): unknown => Reflect.get(socket, key)) : []
]
