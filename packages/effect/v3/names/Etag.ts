export * from "@effect/platform/Etag"
