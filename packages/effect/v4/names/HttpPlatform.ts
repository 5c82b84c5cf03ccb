export * from "effect/http/HttpPlatform"
