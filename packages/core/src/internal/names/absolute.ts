/**
 * Names that came out of DNS, and so are complete. A resolver is given them with no final dot, as any other name, so the
 * fact travels beside the name, in the context. That way it also passes through a wrapper that knows nothing of it.
 */
import * as Context from "#effect/Context"

/** The absolute name that is being looked up. */
export class AbsoluteName extends Context.Service<AbsoluteName, string>()("effect-sockets/AbsoluteName") {}

/** The endpoints whose host is absolute. It is no field, since callers see an endpoint as `Connected.destination`. */
export const absoluteEndpoints: WeakSet<object> = new WeakSet()
