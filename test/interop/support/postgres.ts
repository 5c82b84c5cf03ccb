/** Debian's PostgreSQL, on a free loopback port with a new database cluster and TLS, and gone with the scope. */
import { Effect } from "#effect"
import { execFileSync } from "node:child_process"
import { chownSync, existsSync, readdirSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { localhost } from "../../support/certificates.js"
import { freePort, start, temporaryDirectory } from "../../support/processes.js"
import { peer } from "./peers.js"

const versions = "/usr/lib/postgresql"

const program = (name: string) => {
  const newest = Math.max(0, ...(existsSync(versions) ? readdirSync(versions) : []).map(Number).filter(Number.isFinite))
  return peer(`${versions}/${newest}/bin/${name}`, "postgresql")
}

/** It will not run as root, so under root it runs as the user that its package made. */
const account = () => {
  const id = (flag: string) => Number(execFileSync("id", [flag, "postgres"], { encoding: "utf8" }))
  return process.getuid?.() === 0 ? { uid: id("-u"), gid: id("-g") } : undefined
}

/** How to reach the server, in the names that `pg` takes. */
export const postgres = Effect.gen(function*() {
  const [initdb, server] = [program("initdb"), program("postgres")]
  const login = { user: "interop", password: "interop", database: "postgres" }
  const directory = yield* temporaryDirectory
  const [data, passwordFile] = [join(directory, "data"), join(directory, "password")]
  const owner = account()
  writeFileSync(passwordFile, login.password)
  const identity = join(directory, "identity.pem")
  writeFileSync(identity, localhost.cert + localhost.key, { mode: 0o600 })
  if (owner !== undefined) {
    for (const path of [directory, passwordFile, identity]) chownSync(path, owner.uid, owner.gid)
  }
  const options = { ...owner, cwd: directory, env: { LC_ALL: "C" } }

  const flags = ["--no-sync", "--encoding=UTF8", "--auth=scram-sha-256", `--pwfile=${passwordFile}`]
  const init = yield* start(initdb, ["-D", data, "-U", login.user, ...flags], options)
  if ((yield* init.exit) !== 0) return yield* Effect.die(`initdb failed:\n${init.output()}`)

  const port = yield* freePort
  const settings = ["listen_addresses=127.0.0.1", `port=${port}`, "unix_socket_directories=", "fsync=off"]
  settings.push("ssl=on", `ssl_cert_file=${identity}`, `ssl_key_file=${identity}`)
  const child = yield* start(server, ["-D", data, ...settings.flatMap((setting) => ["-c", setting])], options)
  // SIGQUIT is its quickest shutdown that still ends its workers and frees its shared memory.
  yield* Effect.addFinalizer(() => Effect.andThen(Effect.sync(() => child.process.kill("SIGQUIT")), child.exit))
  yield* child.waitFor(/ready to accept connections/)
  const url = `postgres://${login.user}:${login.password}@127.0.0.1:${port}/${login.database}`
  return { ...login, host: "127.0.0.1", port, url }
})
