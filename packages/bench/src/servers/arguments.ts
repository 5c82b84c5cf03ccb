/** What a measured program is told on its command line. */
import type { Form, Library } from "../cases.js"

export interface Arguments {
  readonly library: Library
  readonly form: Form
  /** The port of the echo server that it dials, if the case has one. */
  readonly backend: number
  readonly isBackend: boolean
  readonly identity: { readonly key: string; readonly cert: string }
}

export const { backend, form, identity, isBackend, library }: Arguments = JSON.parse(
  process.argv[2] ?? "{}"
) as Arguments

/** What a client has echoed. */
export const message: Buffer = Buffer.alloc(64, "message")
