import type { Config, Effect, Layer, Result } from "#effect"
import { Address, Endpoint, ProxyResolver, type Resolver, type SocketError } from "effect-sockets"
import { NodeResolver } from "effect-sockets/node"
import { expectTypeOf, it } from "vitest"

type Invalid = SocketError.InvalidArgument

it("parsing needs no service, and fails only for bad input", () => {
  expectTypeOf(Address.parse(":80")).toEqualTypeOf<Result.Result<Address.Address, Invalid>>()
  expectTypeOf(Address.config("BIND")).toEqualTypeOf<Config.Config<Address.Address>>()
  expectTypeOf(Endpoint.parse("db", 1)).toEqualTypeOf<Effect.Effect<Endpoint.Endpoint, Invalid>>()
  expectTypeOf(Endpoint.parseUri("a://db", 1))
    .toEqualTypeOf<Effect.Effect<Endpoint.Endpoint & { readonly scheme: string }, Invalid>>()
})

it("a proxy look-up needs no resolver", () => {
  expectTypeOf(ProxyResolver.lookup("a://b"))
    .toEqualTypeOf<Effect.Effect<ReadonlyArray<ProxyResolver.Route>, SocketError.ResolveError>>()
  expectTypeOf(ProxyResolver.explain("a://b"))
    .toEqualTypeOf<Effect.Effect<ProxyResolver.Explanation, SocketError.ResolveError>>()
})

it("a resolver's Layer fails only for its settings", () => {
  expectTypeOf(ProxyResolver.layer({})).toEqualTypeOf<Layer.Layer<ProxyResolver.ProxyResolver, Invalid>>()
  expectTypeOf(ProxyResolver.layerFromEnv)
    .toEqualTypeOf<Layer.Layer<ProxyResolver.ProxyResolver, Invalid | Config.ConfigError>>()
  expectTypeOf(NodeResolver.layer).toEqualTypeOf<Layer.Layer<Resolver.Resolver>>()
  expectTypeOf(NodeResolver.layerDns({ servers: [] })).toEqualTypeOf<Layer.Layer<Resolver.Resolver, Invalid>>()
})

it("resolving gives at least one address, and needs only a resolver", () => {
  expectTypeOf(Endpoint.resolve("db:53")).toEqualTypeOf<
    Effect.Effect<readonly [Address.Inet, ...Array<Address.Inet>], SocketError.ResolveError, Resolver.Resolver>
  >()
})
