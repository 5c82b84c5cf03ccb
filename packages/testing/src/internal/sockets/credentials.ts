/** There are no processes, so every program on every host has the same credentials. */
import type { Driver } from "effect-sockets"
import { SOL_SOCKET } from "./control.js"

const SCM_RIGHTS = 1
const SCM_CREDENTIALS = 2

export const credentials: Driver.Credentials = { pid: 1, uid: 1000, gid: 1000 }

export const credentialsControl = (): Driver.RawControl => ({
  level: SOL_SOCKET,
  type: SCM_CREDENTIALS,
  data: new Uint8Array(Int32Array.of(credentials.pid, credentials.uid, credentials.gid).buffer)
})

/** Why a Unix socket would not send this control part, if so. Linux ignores what belongs to another level. */
export const refuseControl = (control: ReadonlyArray<Driver.RawControl>): Driver.Errno | undefined => {
  for (const { data, level, type } of control) {
    if (level !== SOL_SOCKET) continue
    if (type === SCM_RIGHTS) return "ENOTSUP"
    const own = credentialsControl().data
    if (type !== SCM_CREDENTIALS || data.length !== own.length) return "EINVAL"
    if (own.some((byte, index) => byte !== data[index])) return "EPERM"
  }
  return undefined
}
