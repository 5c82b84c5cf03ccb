/**
 * HTTP over this library's connections: Node's own servers, and on Effect 3 also all of `PlatformHttpClient`.
 */
export * from "../../../PlatformHttpClient.js"

export * from "../../../../../node/src/NodeHttp.js"
