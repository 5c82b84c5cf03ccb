export * from "effect/Array"
export {
  getRights as getSuccesses,
  isNonEmptyArray as isArrayNonEmpty,
  isNonEmptyReadonlyArray as isReadonlyArrayNonEmpty
} from "effect/Array"
