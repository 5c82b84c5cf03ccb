/** Which identity and cipher suite a simulated server chooses. */
import type { TlsProvider } from "effect-sockets"

export interface Identity extends TlsProvider.Credential {
  /** Stands for every session that this identity begins. */
  readonly ticket: string
  readonly isRsa: boolean
}

/** The suites that a side has chosen for one version, or `undefined` if it takes any. */
export const suitesOf = (
  names: ReadonlyArray<string> | undefined,
  version: TlsProvider.Version
): Array<string> | undefined => {
  const chosen = names?.filter((name) => name.includes("_WITH_") === (version === "TLSv1.2"))
  return chosen?.length === 0 ? undefined : chosen
}

/** Among the identities for the name, or among all if none is, the first that has a suite in common with the client. */
export const choose = (
  identities: ReadonlyArray<Identity>,
  serverName: string | undefined,
  ours: ReadonlyArray<string> | undefined,
  theirs: ReadonlyArray<string> | undefined
): { readonly identity: Identity; readonly cipher: string | undefined } | undefined => {
  const common = ours?.filter((name) => theirs?.includes(name) ?? true) ?? theirs
  const named = identities.filter(({ serves }) => serverName !== undefined && serves(serverName))
  for (const identity of named.length > 0 ? named : identities) {
    const cipher = common?.find((name) => !name.includes(identity.isRsa ? "ECDSA_WITH" : "RSA_WITH"))
    if (common === undefined || cipher !== undefined) return { identity, cipher }
  }
  return undefined
}
