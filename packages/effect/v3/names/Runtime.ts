export * from "@effect/platform/Runtime"
