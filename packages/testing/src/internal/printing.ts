/** Effect's errors are inspected as their fields, which buries a report of many lines in a quoted string. */

/** Makes `console.log`, `node:test` and an uncaught throw print errors of this class as their name and message. */
export const printAsReport = (errors: { readonly prototype: Error }): void =>
  void Object.defineProperty(errors.prototype, Symbol.for("nodejs.util.inspect.custom"), {
    configurable: true,
    writable: true,
    value(this: Error): string {
      return `${this.name}: ${this.message}`
    }
  })
