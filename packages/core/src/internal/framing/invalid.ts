import { tagged } from "../tagged.js"

/**
 * The bytes are no frame, or the codec broke its contract; `reason` says which. If the codec threw, that is the `cause`.
 * The bytes stay unread.
 */
export class InvalidFrame
  extends tagged<"InvalidFrame", { readonly reason: string }>("InvalidFrame", "invalid frame", { isSocketError: false })
{}
