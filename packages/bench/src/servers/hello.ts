import { createServer, type Server } from "node:http"

/** The same server for both contenders, so that only the sockets differ. */
export const helloServer = (): Server =>
  createServer((_, response) => {
    response.writeHead(200, { "content-type": "text/plain", "content-length": 6 })
    response.end("hello\n")
  })
