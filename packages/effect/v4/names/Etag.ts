export * from "effect/http/Etag"
