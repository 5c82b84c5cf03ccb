export * from "@effect/platform/UrlParams"
