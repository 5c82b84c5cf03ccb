export * from "effect/Queue"
export { takeAll as clear, unsafeOffer as offerUnsafe } from "effect/Queue"
