/** Which runtime this is. Bun and Deno have Node's modules, but neither Node's event loop nor its insides. */
const { bun, deno, node } = process.versions

export const runtime: "Node" | "Bun" | "Deno" = bun !== undefined ? "Bun" : deno !== undefined ? "Deno" : "Node"

/** Such as `Bun 1.5.0`. */
export const runtimeVersion: string = `${runtime} ${bun ?? deno ?? node}`
