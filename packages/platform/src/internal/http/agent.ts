/** What our `node:http` agents have in common. */
import type { AgentOptions } from "node:http"

/**
 * `Client` picks the route. Without this, Deno under `NODE_USE_ENV_PROXY` would word each request for the
 * environment's proxy, and add that proxy's login, wherever the connection leads.
 */
export const noProxyOfItsOwn: AgentOptions & { readonly proxyEnv: object } = { proxyEnv: {} }
