export * as PlatformHttpClient from "./PlatformHttpClient.js"
export * as PlatformSocket from "./PlatformSocket.js"
