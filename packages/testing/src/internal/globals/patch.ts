/** Putting a function of ours in the place of one of Node's, for code inside a run only. */
import * as Cause from "#effect/Cause"
import * as Fibers from "#effect/fibers"
import { currentFiber, numberOf } from "#effect/simulation"
import { Loop, type Site, sites } from "../time/loop.js"
import { placeOf } from "../time/place.js"

export type Undo = () => void
export type Arguments = ReadonlyArray<unknown>
export type Callable = (...args: Arguments) => unknown

export const isCallable = (value: unknown): value is Callable => typeof value === "function"

export const isObject = (value: unknown): value is object => typeof value === "object" && value !== null

/** Where the caller runs, if globals are virtual there. */
export const here = (): Site | undefined => {
  const fiber = currentFiber()
  const scheduler = fiber && Fibers.schedulerOf(fiber)
  const site = fiber !== undefined && scheduler instanceof Loop
    ? { ...placeOf(Fibers.contextOf(fiber)), loop: scheduler }
    : sites.getStore()
  if (site?.loop.firstFiber === undefined || site.real) return undefined
  // On Effect 3, a fiber from outside inherits the asynchronous context of whoever wakes it.
  return fiber !== undefined && scheduler !== site.loop && numberOf(fiber) < site.loop.firstFiber ? undefined : site
}

/** Fails the run with what a callback has thrown. */
export const reportThrown = ({ loop, processor }: Site, thrown: unknown): void =>
  loop.owner?.broken(Cause.die(thrown), processor === undefined ? "a callback" : `a callback on ${processor.name}`)

/** If somebody else has replaced it in turn, theirs stays. Ours then only passes calls on. */
export const replace = (target: object, key: PropertyKey, value: unknown): Undo => {
  const own = Object.getOwnPropertyDescriptor(target, key)
  Reflect.defineProperty(target, key, own && "value" in own ? { value } : { value, writable: true, configurable: true })
  return () => {
    if (Reflect.get(target, key) !== value) return
    if (own === undefined) Reflect.deleteProperty(target, key)
    else Reflect.defineProperty(target, key, own)
  }
}

/** Sends each call of a method to `handle`, which can make the real call. `extras` are properties that it gains. */
export const intercept = (
  target: object,
  key: PropertyKey,
  handle: (args: Arguments, real: (args?: Arguments) => unknown, self: unknown) => unknown,
  extras: object = {}
): Undo => {
  const original: unknown = Reflect.get(target, key)
  if (!isCallable(original)) return () => {}
  return replace(
    target,
    key,
    new Proxy(original, {
      apply: (_, self: unknown, args: Arguments) => handle(args, (other = args) => original.call(self, ...other), self),
      get: (_, name): unknown => Reflect.get(Object.hasOwn(extras, name) ? extras : original, name)
    })
  )
}

/** Inside a run, calls of a method go to `virtual`. */
export const divert = (
  target: object,
  key: PropertyKey,
  virtual: (site: Site, args: Arguments, real: (args?: Arguments) => unknown) => unknown,
  extras?: object
): Undo =>
  intercept(target, key, (args, real) => {
    const site = here()
    return site === undefined ? real() : virtual(site, args, real)
  }, extras)
