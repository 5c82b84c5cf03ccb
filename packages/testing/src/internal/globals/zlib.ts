/**
 * Compression without the thread pool. A stream that is made inside a run does its work at once, and is told so a turn
 * later. It then takes no virtual time, and several streams finish in a fixed order.
 */
import * as zlib from "node:zlib"
import { realImmediate, runtime } from "../time/quiet.js"
import { type Callable, here, intercept, isCallable, isObject, type Undo } from "./patch.js"

const factories = ["Deflate", "BrotliCompress", "BrotliDecompress", "ZstdCompress", "ZstdDecompress"]

/** Node does not export the classes of its native handles. */
const findPrototypes = (): ReadonlySet<object> =>
  new Set(
    Object.entries(zlib).filter(([name]) => factories.some((kind) => name === `create${kind}`)).flatMap(
      ([, create]: [string, unknown]) => {
        const stream = isCallable(create) ? create() : undefined
        if (!isObject(stream)) return []
        const handle: unknown = Reflect.get(stream, "_handle")
        call(stream, "close", [])
        return isObject(handle) ? Reflect.getPrototypeOf(handle) ?? [] : []
      }
    )
  )

const call = (target: object, name: string, args: ReadonlyArray<unknown>): void => {
  const method: unknown = Reflect.get(target, name)
  if (isCallable(method)) method.call(target, ...args)
}

let prototypes: ReadonlySet<object> | undefined
/** For each handle, what its stream wants called after a write. */
const listeners = new WeakMap<object, Callable>()

const writeAtOnce = (handle: object, args: ReadonlyArray<unknown>, written: Callable): void => {
  const onerror: unknown = Reflect.get(handle, "onerror")
  let error: ReadonlyArray<unknown> | undefined
  Reflect.set(handle, "onerror", (...what: ReadonlyArray<unknown>) => error = what)
  call(handle, "writeSync", args)
  Reflect.set(handle, "onerror", onerror)
  realImmediate(() => error === undefined ? written.call(handle) : call(handle, "onerror", error))
}

/** Deno has no use for the thread pool here in the first place. */
export const patchZlib = (): ReadonlyArray<Undo> =>
  [...runtime === "Deno" ? [] : prototypes ??= findPrototypes()].flatMap((prototype) => [
    intercept(prototype, "init", (args, real, handle) => {
      const written = args.find(isCallable)
      if (isObject(handle) && written !== undefined && here() !== undefined) listeners.set(handle, written)
      return real()
    }),
    intercept(prototype, "write", (args, real, handle) => {
      const written = isObject(handle) && listeners.get(handle)
      return written ? writeAtOnce(handle, args, written) : real()
    })
  ])
