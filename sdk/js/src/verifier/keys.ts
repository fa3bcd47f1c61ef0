import { base64url, importJWK, type JWK } from "jose";
import type { Config } from "./config.js";
import { invalid, unavailable } from "./errors.js";
import type { IssuerClient } from "./issuer.js";
import { isObject, isText } from "./json.js";
import { Backoff, later, sleep, within } from "./timing.js";

/** The minimum time between fetches, however many tokens name unknown keys. */
const MIN_FETCH_INTERVAL_MS = 1000;
const UNKNOWN_KEY_TIMEOUT_MS = 3000;
const DEFAULT_MAX_AGE_SECONDS = 300;
const LONGEST_MAX_AGE_SECONDS = 24 * 3600;
export const MIN_RSA_BITS = 2048;

export interface PublicKey {
  algorithm: string;
  key: Awaited<ReturnType<typeof importJWK>>;
}

/**
 * The cached JWKS. jose's createRemoteJWKSet does not fit: it fails during an outage once its cache has expired, and
 * refuses a new key while it cools down.
 */
export class KeySet {
  #keys = new Map<string, PublicKey>();
  #fetchedAt = 0;
  #expiresAt = 0;
  #timer?: ReturnType<typeof later>;
  /** The fetch that has not started yet. A fetch in progress may have started before a new key was published. */
  #next?: Promise<void>;
  #previous = Promise.resolve();
  readonly #backoff: Backoff;

  constructor(private readonly issuer: IssuerClient, private readonly url: string, config: Config) {
    this.#backoff = new Backoff(config.logger, "fetching the keys");
  }

  /** Fetches the keys, and schedules the next fetch. A failure keeps the old keys. */
  async load(): Promise<void> {
    this.#fetchedAt = performance.now();
    // Before the keys expire, an HTTP cache would lack the unknown key too.
    const init = this.#fetchedAt < this.#expiresAt ? { headers: { "Cache-Control": "no-cache" } } : {};
    const { body, headers } = await this.issuer.request(this.url, init);
    if (!Array.isArray(body.keys)) throw new Error("the answer is not a JWKS");
    this.#keys = new Map((await Promise.all(body.keys.map(importIfUsable))).flat());
    this.#expireAt(this.#fetchedAt + 1000 * freshSeconds(headers));
  }

  close(): void {
    clearTimeout(this.#timer);
  }

  /**
   * Waits for the next fetch if the key is unknown. If it failed between fetches instead, a stream of made-up key IDs
   * could lock out the tokens of a new key.
   */
  async find(id: string): Promise<PublicKey> {
    if (!this.#keys.has(id)) {
      try {
        await within(UNKNOWN_KEY_TIMEOUT_MS, this.#nextFetch());
      } catch (error) {
        if (!this.#keys.has(id)) throw unavailable("the token's key cannot be looked up", error);
      }
    }
    const key = this.#keys.get(id);
    if (!key) throw invalid("its key is not one of the issuer's");
    return key;
  }

  #nextFetch(): Promise<void> {
    if (this.#next) return this.#next;
    this.#next = this.#previous.then(async () => {
      await sleep(this.#fetchedAt + MIN_FETCH_INTERVAL_MS - performance.now());
      this.#next = undefined;
      await this.load();
    });
    this.#previous = this.#next.then(() => this.#backoff.reset(), (error) => {
      if (!this.issuer.closed) this.#expireAt(performance.now() + this.#backoff.next(error));
    });
    return this.#next;
  }

  #expireAt(time: number): void {
    this.#expiresAt = time;
    clearTimeout(this.#timer);
    this.#timer = later(time - performance.now(), () => void this.#nextFetch());
  }
}

/** Returns the size of an RSA key's modulus. */
export function rsaBits({ n = "" }: JWK): number {
  const modulus = base64url.decode(n);
  const first = modulus.findIndex((byte) => byte !== 0);
  return first < 0 ? 0 : 8 * (modulus.length - first - 1) + 32 - Math.clz32(modulus[first] ?? 0);
}

/** Skips a key that it does not support (RFC 7517 §5), so that a new key type breaks nothing. */
async function importIfUsable(published: unknown): Promise<[string, PublicKey][]> {
  if (!isObject(published)) return [];
  const jwk = published as unknown as JWK;
  const { kid, alg, kty, crv, use } = jwk;
  try {
    const fits = (alg === "ES256" && kty === "EC" && crv === "P-256") ||
      (alg === "RS256" && kty === "RSA" && rsaBits(jwk) >= MIN_RSA_BITS);
    if (!fits || !isText(kid) || (use && use !== "sig") || jwk.d) return [];
    return [[kid, { algorithm: alg, key: await importJWK(jwk) }]];
  } catch {
    return [];
  }
}

/** Returns how much longer a response may be cached (RFC 9111 §4.2). */
function freshSeconds(headers: Headers): number {
  const seconds = (text: string) => (/^\d+$/.test(text) ? Math.min(Number(text), LONGEST_MAX_AGE_SECONDS) : 0);
  let life = DEFAULT_MAX_AGE_SECONDS;
  for (const directive of (headers.get("Cache-Control") ?? "").toLowerCase().split(",")) {
    const [name, value = ""] = directive.trim().split("=");
    if (name === "no-cache" || name === "no-store") return 0;
    if (name === "max-age") life = seconds(value);
  }
  return life - seconds(headers.get("Age") ?? "");
}
