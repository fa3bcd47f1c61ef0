/** A token is replaced this long before it expires, so that it does not expire in transit. */
const REFRESH_MARGIN_MS = 30_000;

/** Counts from the time of the request and not from the token's exp, because this clock may be wrong. */
export function lifetimeOf(expiresInSeconds: number, sentAt: number): { refreshAt: number; expiresAt: number } {
  const life = 1000 * expiresInSeconds;
  const expiresAt = sentAt + life;
  return { refreshAt: expiresAt - Math.min(REFRESH_MARGIN_MS, life / 2), expiresAt };
}
