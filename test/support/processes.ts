/** Child processes and files for tests, each gone with its scope. */
import { Effect, Schedule } from "#effect"
import { type ChildProcess, spawn, type SpawnOptions } from "node:child_process"
import { mkdtempSync, rmSync, statSync } from "node:fs"
import { type AddressInfo, connect, createServer } from "node:net"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { fileURLToPath } from "node:url"

export const root = fileURLToPath(new URL("../..", import.meta.url))

export const temporaryDirectory = Effect.acquireRelease(
  Effect.sync(() => mkdtempSync(join(tmpdir(), "sockets-"))),
  (directory) =>
    Effect.sync(() => {
      rmSync(directory, { recursive: true, force: true })
      // If the last file that Node has looked at is a socket, the next import stops following symbolic links.
      statSync(tmpdir())
    })
)

export interface Child {
  readonly process: ChildProcess
  /** All of stdout and stderr so far. */
  readonly output: () => string
  /** The first match in the output. It dies if the process ends without one. */
  readonly waitFor: (pattern: RegExp) => Effect.Effect<RegExpExecArray>
  /** The exit code, or the signal's name. */
  readonly exit: Effect.Effect<number | string>
}

/** Starts a program, which is killed with the scope. */
export const start = (command: string, args: ReadonlyArray<string>, options: SpawnOptions = {}) =>
  Effect.acquireRelease(
    Effect.sync((): Child => {
      const child = spawn(command, args, { cwd: root, ...options })
      const watchers = new Set<() => void>()
      let output = ""
      let ended: number | string | undefined
      const changed = () => [...watchers].forEach((watcher) => watcher())
      const append = (chunk: unknown) => {
        output += String(chunk)
        changed()
      }
      child.stdout?.setEncoding("utf8").on("data", append)
      child.stderr?.setEncoding("utf8").on("data", append)
      child.stdin?.on("error", append)
      child.on("error", append).on("close", (code, signal) => {
        ended = code ?? signal ?? "unknown"
        changed()
      })
      const when = <A>(look: () => Effect.Effect<A> | undefined) =>
        Effect.callback<A>((resume) => {
          const watcher = () => {
            const result = look()
            if (result !== undefined && watchers.delete(watcher)) resume(result)
          }
          watchers.add(watcher)
          watcher()
        })
      return {
        process: child,
        output: () => output,
        waitFor: (pattern) =>
          when(() => {
            const match = pattern.exec(output)
            if (match !== null) return Effect.succeed(match)
            if (ended === undefined) return undefined
            return Effect.die(`${command} ended (${ended}) with no ${String(pattern)} in:\n${output}`)
          }),
        exit: when(() => ended === undefined ? undefined : Effect.succeed(ended))
      }
    }),
    ({ process }) =>
      Effect.callback<void>((resume) => {
        if (process.pid === undefined || process.exitCode !== null || process.signalCode !== null) resume(Effect.void)
        else process.once("exit", () => resume(Effect.void)).kill("SIGKILL")
      })
  )

/** Starts a TypeScript file, given from the repository's root, on this Node. */
export const startScript = (file: string, args: ReadonlyArray<string> = [], options: SpawnOptions = {}) =>
  start(process.execPath, ["--import", "tsx", file, ...args], options)

/** A loopback port that was free a moment ago, for programs that cannot pick their own. */
export const freePort = Effect.callback<number>((resume) => {
  const server = createServer().listen(0, "127.0.0.1", () => {
    const { port } = server.address() as AddressInfo
    server.close(() => resume(Effect.succeed(port)))
  })
})

/** Waits, for 30 s at most, until something accepts on a loopback port. */
export const waitForPort = (port: number) =>
  Effect.callback<void, Error>((resume) => {
    const socket = connect(port, "127.0.0.1", () => {
      socket.destroy()
      resume(Effect.void)
    }).on("error", (error) => resume(Effect.fail(error)))
  }).pipe(Effect.retry({ schedule: Schedule.spaced(50), times: 600 }), Effect.orDie)
