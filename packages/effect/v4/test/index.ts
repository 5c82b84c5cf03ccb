/** What tests import as `#effect`. */
export * from "effect"
export { TestClock } from "effect/testing"
