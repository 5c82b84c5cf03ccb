/** A web app with one of everything, for whichever `HttpServer` is provided. */
import { Context, Effect, Exit, Latch, Layer, Option, Scope } from "#effect"
import type * as Socket from "#effect/Socket"
import { HttpServer, HttpServerResponse, RpcSerialization, run, whereIs, writerOf } from "#effect/test/platform"
import { apiRoutes, HttpRouter, layerRpcRoute } from "#effect/test/web"
import { Service } from "effect-sockets"
import type { PlatformHttpServer } from "effect-sockets/platform"
import { Api, handlers } from "./rpc.js"

const echo = (socket: Socket.Socket) => Effect.flatMap(writerOf(socket), (write) => run(socket, write))

/** It tells the server what it heard, and how its socket closed. */
const page = `<!doctype html><meta charset="utf-8"><script>
const socket = new WebSocket(location.origin.replace("http", "ws") + "/echo")
socket.onopen = () => socket.send("héllo".repeat(50000))
socket.onmessage = async ({ data }) => fetch("/note?heard=" + (await data.text()).length)
socket.onclose = ({ code, wasClean }) => console.log("closed " + code + " " + wasClean)
</script>`

/** `/slow` opens `entered` and waits for `release`. `stop` closes the app's scope and the server's. */
export const serveApp = <E, R>(server: Layer.Layer<PlatformHttpServer.Services, E, R>) =>
  Effect.gen(function*() {
    const [entered, release] = [yield* Latch.make(), yield* Latch.make()]
    const notes: Array<string> = []
    const slowly = (wait: Effect.Effect<void>) =>
      Effect.andThen(entered.open, wait).pipe(
        Effect.as(HttpServerResponse.text("done")),
        Effect.onInterrupt(() => Effect.andThen(Effect.sleep(5), Effect.sync(() => notes.push("cleaned up"))))
      )
    const routes = Layer.mergeAll(
      apiRoutes,
      HttpRouter.add("GET", "/", Effect.succeed(HttpServerResponse.html(page))),
      HttpRouter.add(
        "GET",
        "/note",
        ({ url }) =>
          Effect.as(Effect.andThen(Effect.sync(() => notes.push(url)), entered.open), HttpServerResponse.empty())
      ),
      HttpRouter.add(
        "GET",
        "/peer",
        ({ remoteAddress }) => Effect.succeed(HttpServerResponse.text(Option.getOrElse(remoteAddress, () => "")))
      ),
      HttpRouter.add("GET", "/slow", slowly(release.await)),
      HttpRouter.add("GET", "/until-drain", slowly(Service.draining)),
      HttpRouter.add(
        "GET",
        "/echo",
        ({ upgrade }) => Effect.as(Effect.ignore(Effect.flatMap(upgrade, echo)), HttpServerResponse.empty())
      ),
      layerRpcRoute({ group: Api, path: "/rpc", protocol: "http" }),
      layerRpcRoute({ group: Api, path: "/rpc-socket", protocol: "websocket" })
    ).pipe(Layer.provide([handlers, RpcSerialization.layerNdjson]))
    const app = HttpRouter.serve(routes, { disableLogger: true, disableListenLog: true })
    const scope = yield* Scope.fork(yield* Effect.scope)
    const context = yield* Scope.provide(Layer.build(Layer.provideMerge(app, server)), scope)
    const { port = 0 } = whereIs(Context.get(context, HttpServer.HttpServer).address)
    return { entered: entered.await, notes, port, release: release.open, stop: Scope.close(scope, Exit.void) }
  })
