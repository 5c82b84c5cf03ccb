/** Calls to functions in a child process. */
import { spawn } from "node:child_process"
import { fromSource, inRepository } from "./paths.js"

type Functions<Api> = { readonly [K in keyof Api]: (...args: never) => unknown }

interface Request {
  readonly name: string
  readonly args: ReadonlyArray<unknown>
}

/** A child that has called `answer`. It takes one call at a time. */
export interface Child<Api extends Functions<Api>> {
  call<K extends keyof Api & string>(name: K, ...args: Parameters<Api[K]>): Promise<Awaited<ReturnType<Api[K]>>>
  /** The first thing that it prints. */
  firstOutput(): Promise<string>
  /** Hangs up, and tells whether it then ended well by itself. After 20 s it is killed. */
  stop(): Promise<boolean>
}

/** How a child is started. */
export interface Launch {
  /** A command that runs Node, such as `strace -c`. */
  readonly wrapper?: ReadonlyArray<string> | undefined
  /** The Node binary: this one by default. */
  readonly node?: string | undefined
  readonly flags?: ReadonlyArray<string> | undefined
  /** Kill it if a call takes more seconds than this. By default the child bounds its own calls. */
  readonly patience?: number | undefined
}

/** Starts a script. Its standard error is this process's. */
export const start = <Api extends Functions<Api>>(
  file: string,
  args: ReadonlyArray<string> = [],
  { flags = [], node = process.execPath, patience, wrapper = [] }: Launch = {}
): Child<Api> => {
  const [command = node, ...rest] = [...wrapper, node, ...(fromSource ? ["--import", "tsx"] : []), ...flags, file]
  const child = spawn(command, [...rest, ...args], {
    cwd: inRepository(""),
    stdio: ["ignore", "pipe", "inherit", "ipc"]
  })
  const ended = new Promise<string | number | null>((resolve) => {
    child.on("exit", (code, signal) => resolve(code ?? signal)).on("error", (error) => resolve(error.message))
  })
  const output = new Promise<string>((resolve) => child.stdout?.once("data", (data) => resolve(String(data))))
  const within = <A>(seconds: number | undefined, promise: Promise<A>): Promise<A> => {
    if (seconds === undefined) return promise
    const timer = setTimeout(() => {
      console.error(`${file} did not respond for ${seconds} s`)
      child.kill("SIGKILL")
    }, seconds * 1000)
    return promise.finally(() => clearTimeout(timer))
  }
  const unlessEnded = <A>(promise: Promise<A>): Promise<A> =>
    within(
      patience,
      Promise.race([promise, ended.then((how) => Promise.reject(new Error(`${file} ended early: ${how}`)))])
    )
  return {
    call: (name, ...args) =>
      unlessEnded(
        new Promise((resolve) => {
          child.once("message", ({ value }: { value: never }) => resolve(value))
          child.send({ name, args } satisfies Request)
        })
      ),
    firstOutput: () => unlessEnded(output),
    stop: async () => {
      if (child.connected) child.disconnect()
      return await within(20, ended) === 0
    }
  }
}

/** In a child: answers the parent's calls. A call that throws ends the process. */
export const answer = <Api extends Functions<Api>>(api: Api): void => {
  process.on("message", ({ args, name }: Request) => {
    void Promise.resolve(api[name as keyof Api](...args as never)).then((value) => process.send?.({ value }))
  })
}

/** In a child: exits when the parent hangs up or dies. */
export const exitWithParent = (): void => {
  process.on("disconnect", () => process.exit())
}
