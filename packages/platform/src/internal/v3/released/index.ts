/** `effect-sockets` on Effect 3, where it has always had `PlatformSocket` too. */
export * from "../../../../../core/src/index.js"
export * as PlatformSocket from "../../../PlatformSocket.js"
