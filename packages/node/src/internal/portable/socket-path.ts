/** Listening on a socket file, where Node can neither set its mode in time nor leave a successor's file alone. */
import type { Driver } from "effect-sockets"
import { randomUUID } from "node:crypto"
import { chmodSync, linkSync, mkdtempSync, renameSync, rmdirSync } from "node:fs"
import type { Server } from "node:net"
import { dirname } from "node:path"
import { removeSocketFile, SocketFile } from "../socket-file.js"
import { fitsSocketPath } from "./addresses.js"
import { attempt } from "./errno.js"

/** Has the server listen, at once. If it then is not listening, its `error` event will say why. */
type Listen = (path: string) => void

/** Closes the server, and removes its file if that is still in place and `remove` is true. */
export type ClosePath = (remove: boolean) => void

/**
 * Node unlinks the path that it listened on, whatever is there by then. So a file that is still there gets a second
 * name, from which it is put back.
 */
const closeKeeping = (server: Server, path: string): void => {
  const spare = `${dirname(path)}/.${randomUUID()}`
  const linked = attempt(() => linkSync(path, spare)) === undefined
  server.close()
  if (linked) attempt(() => renameSync(spare, path))
}

const listenInPlace = (server: Server, listen: Listen, path: string): ClosePath => {
  listen(path)
  const file = new SocketFile(path)
  return (remove) => {
    if (remove) file.remove()
    closeKeeping(server, path)
  }
}

/** Listens in a directory that only we can enter, and links the file into place once it has its mode. */
const listenInPrivate = (server: Server, listen: Listen, path: string, mode: number): ClosePath | Driver.Errno => {
  const directory = mkdtempSync(`${dirname(path)}/.`)
  const staged = `${directory}/s`
  try {
    if (!fitsSocketPath(staged)) return "ENAMETOOLONG"
    listen(staged)
    if (server.listening) {
      chmodSync(staged, mode)
      linkSync(staged, path)
    }
  } finally {
    removeSocketFile(staged)
    rmdirSync(directory)
  }
  const file = new SocketFile(path)
  return (remove) => {
    if (remove) file.remove()
    server.close()
  }
}

export const listenOnPath = (
  server: Server,
  listen: Listen,
  path: string,
  mode: number | undefined
): ClosePath | Driver.Errno => {
  const result = attempt(() =>
    mode === undefined ? listenInPlace(server, listen, path) : listenInPrivate(server, listen, path, mode)
  )
  return result === "EEXIST" ? "EADDRINUSE" : result
}
