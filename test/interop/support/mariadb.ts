/** Debian's MariaDB, on a free loopback port with a new data directory and TLS, and gone with the scope. */
import { Effect } from "#effect"
import { writeFileSync } from "node:fs"
import { join } from "node:path"
import { localhost } from "../../support/certificates.js"
import { freePort, start, temporaryDirectory } from "../../support/processes.js"
import { peer } from "./peers.js"

/** How to reach the server, in the names that `mysql2` takes. */
export const mariadb = Effect.gen(function*() {
  const [directory, port] = [yield* temporaryDirectory, yield* freePort]
  const file = (name: string, content: string | Uint8Array) => {
    writeFileSync(join(directory, name), content)
    return join(directory, name)
  }
  const common = ["--no-defaults", "--user=root", `--datadir=${directory}/data`, "--innodb-log-file-size=4M"]
  const install = yield* start(peer("mariadb-install-db", "mariadb-server"), [...common, "--skip-test-db"])
  if ((yield* install.exit) !== 0) return yield* Effect.die(`mariadb-install-db failed:\n${install.output()}`)
  const child = yield* start(peer("mariadbd", "mariadb-server"), [
    ...common,
    ...["--bind-address=127.0.0.1", `--port=${port}`, `--socket=${directory}/socket`, "--skip-name-resolve"],
    `--ssl-cert=${file("cert.pem", localhost.cert)}`,
    `--ssl-key=${file("key.pem", localhost.key)}`,
    `--init-file=${file("init.sql", "create user interop@'127.0.0.1' identified by 'interop';\n")}`
  ])
  yield* child.waitFor(/ready for connections/)
  return { host: "localhost", port, user: "interop", password: "interop" }
})
