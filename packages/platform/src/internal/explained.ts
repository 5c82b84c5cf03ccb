/** Effect's errors for sockets and servers say no more than "Open", so their cause's message takes that place in a log. */
export const explained = <E extends Error>(error: E): E =>
  error.cause instanceof Error
    ? Object.defineProperty(error, "message", { value: error.cause.message, configurable: true, writable: true })
    : error
