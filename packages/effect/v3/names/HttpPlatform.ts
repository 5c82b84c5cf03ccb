export * from "@effect/platform/HttpPlatform"
