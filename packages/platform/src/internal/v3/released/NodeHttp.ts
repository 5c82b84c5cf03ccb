/** `NodeHttp` on Effect 3, where it has always had the client too. */
export * from "../../../../../node/src/NodeHttp.js"
export * from "../../../PlatformHttpClient.js"
