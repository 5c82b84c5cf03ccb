/** Other people's proxies, each on a free loopback port with a configuration of ours, and gone with the scope. */
import { Effect } from "#effect"
import { execFileSync } from "node:child_process"
import { randomBytes } from "node:crypto"
import { chmodSync, rmSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { freePort, start, temporaryDirectory, waitForPort } from "../../support/processes.js"
import { peer } from "./peers.js"

export interface Login {
  readonly username: string
  readonly password: string
}

export interface RunningProxy {
  readonly port: number
  /** The proxy's URI, with the login if it was started with one. */
  readonly uri: string
  /** What it has logged so far. */
  readonly output: () => string
}

type Write = (name: string, lines: ReadonlyArray<string>) => string

const launch = (
  scheme: string,
  login: Login | undefined,
  command: (port: number, write: Write, directory: string) => readonly [string, ...Array<string>]
) =>
  Effect.gen(function*() {
    const directory = yield* temporaryDirectory
    // danted and squid give up root before they read their files.
    chmodSync(directory, 0o755)
    const port = yield* freePort
    const write: Write = (name, lines) => {
      writeFileSync(join(directory, name), `${lines.join("\n")}\n`)
      return join(directory, name)
    }
    const [program, ...args] = command(port, write, directory)
    const child = yield* start(program, args, { detached: true })
    const ended = Effect.flatMap(child.exit, (code) => Effect.die(`${program}: ${code}\n${child.output()}`))
    // They fork workers, which are in the process group that `detached` made.
    yield* Effect.addFinalizer(() =>
      Effect.ignore(Effect.try(() => child.process.pid !== undefined && process.kill(-child.process.pid, "SIGKILL")))
    )
    yield* Effect.raceFirst(waitForPort(port), ended)
    const userinfo = login ? `${encodeURIComponent(login.username)}:${encodeURIComponent(login.password)}@` : ""
    const proxy: RunningProxy = { port, uri: `${scheme}://${userinfo}127.0.0.1:${port}`, output: child.output }
    return proxy
  })

/** SOCKS5. */
export const microsocks = (login?: Login) =>
  launch("socks5", login, (port) => [
    peer("microsocks", "microsocks"),
    ...["-i", "127.0.0.1", "-p", String(port)],
    ...login ? ["-u", login.username, "-P", login.password] : []
  ])

/** SOCKS5 and SOCKS4, with no login. It forbids `blockedPort`. */
export const danted = (blockedPort = 1) =>
  launch("socks5", undefined, (port, write, directory) => [
    peer("danted", "dante-server"),
    "-p",
    join(directory, "danted.pid"),
    "-f",
    write("danted.conf", [
      "logoutput: stderr",
      `internal: 127.0.0.1 port = ${port}`,
      "external: 127.0.0.1",
      "clientmethod: none",
      "socksmethod: none",
      "user.unprivileged: nobody",
      "client pass { from: 127.0.0.0/8 to: 0.0.0.0/0 }",
      `socks block { from: 127.0.0.0/8 to: 127.0.0.0/8 port = ${blockedPort} }`,
      "socks pass { from: 127.0.0.0/8 to: 127.0.0.0/8 }"
    ])
  ])

/** HTTP: CONNECT to any port, and plain requests. Its configuration takes only letters, digits and `-._` in a login. */
export const tinyproxy = (login?: Login) =>
  launch("http", login, (port, write) => [
    peer("tinyproxy", "tinyproxy"),
    "-d",
    "-c",
    write("tinyproxy.conf", [
      `Port ${port}`,
      "Listen 127.0.0.1",
      "Timeout 60",
      "LogLevel Connect",
      ...login ? [`BasicAuth ${login.username} ${login.password}`] : []
    ])
  ])

const hashed = (input: string) =>
  execFileSync(peer("openssl", "openssl"), ["passwd", "-apr1", "-stdin"], { input, encoding: "utf8" }).trim()

/** A name for one squid. Being killed, it leaves shared memory under that name, which goes with the scope. */
const squidName = Effect.acquireRelease(
  Effect.sync(() => `interop${randomBytes(6).toString("hex")}`),
  (name) =>
    Effect.sync(() => {
      for (const part of ["metadata", "queues", "readers"]) rmSync(`/dev/shm/${name}-cf__${part}.shm`, { force: true })
    })
)

/** HTTP: CONNECT and plain requests, to loopback only. It forbids `blockedPort`. */
export const squid = (login?: Login, blockedPort = 1) =>
  Effect.flatMap(squidName, (name) => launch("http", login, (port, write) => {
    const access = login === undefined ? ["http_access allow all"] : [
      `auth_param basic program ${peer("/usr/lib/squid/basic_ncsa_auth", "squid")} ${
        write("passwords", [`${login.username}:${hashed(login.password)}`])
      }`,
      "auth_param basic realm interop",
      "acl known proxy_auth REQUIRED",
      "http_access allow known"
    ]
    const configuration = write("squid.conf", [
      `http_port 127.0.0.1:${port}`,
      "visible_hostname localhost",
      "dns_nameservers 127.0.0.1",
      `hosts_file ${write("hosts", ["127.0.0.1 localhost"])}`,
      "pid_filename none",
      "access_log none",
      "cache_log /dev/null",
      "cache deny all",
      "cache_mem 0",
      "max_filedescriptors 1024",
      "pinger_enable off",
      "netdb_filename none",
      `acl blocked port ${blockedPort}`,
      "http_access deny blocked",
      "http_access deny !to_localhost",
      ...access,
      "http_access deny all"
    ])
    return [peer("squid", "squid"), "-N", "-d", "1", "-n", name, "-f", configuration]
  }))
