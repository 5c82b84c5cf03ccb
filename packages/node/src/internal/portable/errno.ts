/** From Node's errors to the seam's errnos. */
import type { Driver } from "effect-sockets"

const codeOf = (error: unknown): unknown => (error as { readonly code?: unknown } | null | undefined)?.code

/** The POSIX name that an error carries, or `EIO`. */
export const errnoOf = (error: unknown): Driver.Errno => {
  // A few of Node's own errors wrap the system's in `info`.
  const code = codeOf((error as { readonly info?: unknown } | null | undefined)?.info) ?? codeOf(error)
  // The runtime's own permissions said no.
  if (code === "ERR_ACCESS_DENIED" || (error instanceof Error && error.name === "NotCapable")) return "EACCES"
  // Windows's name for a write to a peer that has gone.
  if (code === "EOF") return "EPIPE"
  // The seam reads these two as "try again", which would hang on a socket that has failed.
  if (code === "EAGAIN" || code === "ERETRY") return "EIO"
  return typeof code === "string" && /^E[A-Z0-9]+$/.test(code) ? code as Driver.Errno : "EIO"
}

/** Runs a call of Node's that fails by throwing. */
export const attempt = <A>(run: () => A): A | Driver.Errno => {
  try {
    return run()
  } catch (error) {
    return errnoOf(error)
  }
}
