export * from "effect/http/UrlParams"
