export * from "effect/http/HttpServerError"
