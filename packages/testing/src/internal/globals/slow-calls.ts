/** The functions that wait for a file or a key. Bun and Deno report no such request, so there each call is followed. */
import crypto from "node:crypto"
import fs from "node:fs"
import { type Arguments, intercept, isCallable, isObject, type Undo } from "./patch.js"

/** Is told that a request begins. If it cares, it gives what to call at its end. */
export type Begin = () => (() => void) | undefined

const keyMakers = ["checkPrime", "generateKey", "generateKeyPair", "generatePrime", "hkdf", "pbkdf2", "scrypt"]
const otherCrypto = ["randomBytes", "randomFill", "randomInt", "sign", "verify"]

const namesOf = (target: object): ReadonlyArray<string> =>
  Object.entries(Object.getOwnPropertyDescriptors(target))
    .filter(([name, { value }]) => /^(?!constructor)[a-z]/.test(name) && isCallable(value))
    .map(([name]) => name)

const withSyncTwin = (target: object): ReadonlyArray<string> =>
  Object.getOwnPropertyNames(target).filter((name) => `${name}Sync` in target)

export const followSlowCalls = (begin: Begin): ReadonlyArray<Undo> => {
  /** An open file is the run's own, so its methods need not be put back. */
  const opened = (value: unknown): void => {
    if (!isObject(value) || !("close" in value && "read" in value)) return
    for (const name of namesOf(Reflect.getPrototypeOf(value) ?? {})) intercept(value, name, follow)
  }
  const follow = (args: Arguments, real: (args?: Arguments) => unknown): unknown => {
    const end = begin()
    if (end === undefined) return real()
    const last = args.at(-1)
    let isPending = false
    try {
      const result = real(
        !isCallable(last) ? args : args.with(-1, (...results: Arguments) => {
          end()
          return last(...results)
        })
      )
      isPending = isCallable(last) || result instanceof Promise
      return result instanceof Promise ? result.then((value: unknown) => (opened(value), value)).finally(end) : result
    } finally {
      if (!isPending) end()
    }
  }
  const subtle = Reflect.getPrototypeOf(globalThis.crypto.subtle) ?? {}
  // What a program imports by name from `node:fs` cannot be replaced on Deno, but much of it calls these.
  const deno = Reflect.get(globalThis, "Deno") as object | undefined ?? {}
  const targets: ReadonlyArray<readonly [object, ReadonlyArray<string>]> = [
    [fs, withSyncTwin(fs)],
    [fs.promises, Object.keys(fs.promises)],
    [crypto, [...keyMakers, ...otherCrypto]],
    [subtle, namesOf(subtle)],
    [deno, withSyncTwin(deno)]
  ]
  return targets.flatMap(([target, names]) => names.map((name) => intercept(target, name, follow)))
}
