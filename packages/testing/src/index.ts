export * as Seeds from "./Seeds.js"
export * as SimNetwork from "./SimNetwork.js"
export * as Trace from "./Trace.js"
export * as VirtualClock from "./VirtualClock.js"
