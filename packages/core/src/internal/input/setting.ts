/**
 * Undoes what editors, shells and `.env` files leave around a value: space, a byte-order mark, a trailing CR, and one
 * pair of quotes.
 */
export const cleanSetting = (text: string): string => {
  const trimmed = text.trim()
  const quoted = trimmed.length >= 2 && ["\"\"", "''", "“”", "‘’"].includes(trimmed.charAt(0) + trimmed.slice(-1))
  return quoted ? trimmed.slice(1, -1).trim() : trimmed
}
