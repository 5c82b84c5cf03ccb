/** Starting one process or thread, behind one interface. */
import { fork } from "node:child_process"
import { Worker } from "node:worker_threads"
import { indexVariable, readyMessage, stopMessage } from "./link.js"

export interface Launch {
  readonly path: string
  readonly args: ReadonlyArray<string>
  readonly index: number
  readonly onReady: () => void
  /** With the exit code or the signal's name, which one that never started lacks. */
  readonly onEnd: (status: number | string | undefined, cause?: unknown) => void
}

export interface Running {
  /** Asks it to drain and exit. */
  readonly stop: () => void
  readonly kill: () => void
}

/** Activated sockets are the parent's, and a thread has the same process id. */
const environment = (index: number): NodeJS.ProcessEnv => {
  const { LISTEN_FDNAMES, LISTEN_FDS, LISTEN_PID, ...rest } = process.env
  return { ...rest, [indexVariable]: String(index) }
}

const inspectFlags = /(?:^|\s)--(?:inspect(?:[-_](?:brk|wait|port))?|debug[-_]port)(?:=\S*)?(?=\s|$)/g

/** Under an inspector, each worker listens on a port of its own: those after the parent's, or any if that had any. */
const nodeFlags = (index: number): Array<string> => {
  const { debugPort, env, execArgv } = process
  const flags = [env["NODE_OPTIONS"] ?? "", ...execArgv].join(" ").match(inspectFlags) ?? []
  if (flags.length === 0) return execArgv
  const port = debugPort + 1 + index
  const any = port > 65535 || flags.some((flag) => /[=:]0$/.test(flag))
  // `fork` leaves out the parent's inline script only if it is given the parent's flags as they are.
  const isInline = (flag: string | undefined): boolean => /^(-e|-p|-pe|--eval|--print)$/.test(flag ?? "")
  const kept = execArgv.filter((flag, at) => !isInline(flag.split("=")[0]) && !isInline(execArgv[at - 1]))
  return [...kept, `--inspect-port=${any ? 0 : port}`]
}

const startProcess = ({ args, index, onEnd, onReady, path }: Launch): Running => {
  const child = fork(path, args, {
    env: environment(index),
    execArgv: nodeFlags(index),
    stdio: ["ignore", "inherit", "inherit", "ipc"]
  })
  child.on("message", (message) => message === readyMessage && onReady())
  child.on("error", (cause) => child.pid === undefined && onEnd(undefined, cause))
  child.on("exit", (code, signal) => onEnd(code ?? signal ?? undefined))
  return { stop: () => child.connected && child.disconnect(), kill: () => child.kill("SIGKILL") }
}

const startThread = ({ args, index, onEnd, onReady, path }: Launch): Running => {
  const thread = new Worker(path, { argv: [...args], env: environment(index) })
  let uncaught: unknown
  thread.on("message", (message) => message === readyMessage && onReady())
  thread.on("error", (cause) => uncaught = cause)
  thread.on("exit", (code) => onEnd(code, uncaught))
  return { stop: () => thread.postMessage(stopMessage), kill: () => void thread.terminate() }
}

export const launch = (kind: "process" | "thread", options: Launch): Running => {
  try {
    return kind === "process" ? startProcess(options) : startThread(options)
  } catch (cause) {
    options.onEnd(undefined, cause)
    return { stop: () => {}, kill: () => {} }
  }
}
