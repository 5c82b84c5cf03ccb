/** What a program under `NodeRuntime.runMain` exits with after a signal. */
export const interruptedExit = 0

/** An error's tag, which for the HTTP client says whether the request or the response failed. */
export const tagOf = (error: { readonly _tag: string }): string => error._tag
