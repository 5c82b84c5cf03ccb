/** The files that Unix sockets leave behind, for both drivers. */
import type { Driver } from "effect-sockets"
import { type BigIntStats, chmodSync, lstatSync, unlinkSync } from "node:fs"
import { isAbsolute } from "node:path"

const attempt = (run: () => Driver.Errno | undefined): Driver.Errno | undefined => {
  try {
    return run()
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException
    return code?.startsWith("E") === true ? code as Driver.Errno : "EIO"
  }
}

/**
 * Node keeps the result of a plain `lstat` where its module loader looks too. While that is a socket's, the loader stops
 * following symbolic links, and misses the packages that pnpm has installed. A `bigint` result is kept elsewhere.
 */
const statsOf = (path: string): BigIntStats => lstatSync(path, { bigint: true })

/** Removes the file at a path if it is a socket. */
export const removeSocketFile = (path: string): Driver.Errno | undefined =>
  attempt(() => statsOf(path).isSocket() ? void unlinkSync(path) : "ENOTSOCK")

/** The file that a socket has just been bound to. It is found again even if the working directory changes. */
export class SocketFile {
  private readonly path: string
  private readonly identity: string | undefined

  constructor(path: string) {
    // Not `resolve`, which would drop a `..` that follows a symbolic link, and so name another file.
    this.path = isAbsolute(path) ? path : `${process.cwd()}/${path}`
    this.identity = this.identify()
  }

  private identify(): string | undefined {
    let identity: string | undefined
    attempt(() => {
      const stats = statsOf(this.path)
      return void (identity = stats.isSocket() ? `${stats.dev} ${stats.ino}` : undefined)
    })
    return identity
  }

  /** Whether the path still leads to this file. Ask before closing the socket, which keeps its inode from reuse. */
  get isOurs(): boolean {
    return this.identity !== undefined && this.identify() === this.identity
  }

  setMode(mode: number): Driver.Errno | undefined {
    return this.isOurs ? attempt(() => void chmodSync(this.path, mode)) : "ENOENT"
  }

  /** Removes the file, unless another has taken its place. */
  remove(): void {
    if (this.isOurs) removeSocketFile(this.path)
  }
}
