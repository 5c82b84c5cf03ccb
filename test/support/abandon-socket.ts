/** Listens on the Unix path that it is given, and crashes. */
import { createServer } from "node:net"

createServer().listen(process.argv[2], () => process.kill(process.pid, "SIGKILL"))
