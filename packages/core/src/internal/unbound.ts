/**
 * Makes the methods of a class, or those that are named, work when they are taken off an instance, as in `Stream.runForEach(s, c.write)`.
 * Each is bound when it is asked for and is not kept, so an instance stays as small as it was. It can still be replaced on
 * an instance, as a test's spy does.
 */
export const bindOnAccess = <A extends object>(
  prototype: A,
  names: ReadonlyArray<keyof A> = methodsOf(prototype)
): void => {
  for (const name of names) {
    const method = prototype[name] as (this: A) => unknown
    Object.defineProperty(prototype, name, {
      configurable: true,
      get(this: A) {
        return method.bind(this)
      },
      set(this: A, value: unknown) {
        Object.defineProperty(this, name, { value, configurable: true, enumerable: true, writable: true })
      }
    })
  }
}

const methodsOf = <A extends object>(prototype: A): Array<keyof A> =>
  Object.entries(Object.getOwnPropertyDescriptors(prototype))
    .filter(([name, { value }]) => name !== "constructor" && typeof value === "function")
    .map(([name]) => name as keyof A)
