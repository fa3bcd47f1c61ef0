import type { Config } from "./config.js";
import { type IssuerClient, REQUEST_TIMEOUT_MS, StatusError } from "./issuer.js";
import { isText } from "./json.js";
import type { Revocations } from "./revocations.js";
import { Backoff, sleep } from "./timing.js";

/** This is below the idle timeouts of common proxies. */
const MAX_WAIT_SECONDS = 20;
/** This batches the entries of a busy feed, and limits the load on a server that responds without waiting. */
const MIN_POLL_INTERVAL_MS = 50;
const MAX_CURSOR_LENGTH = 512;
const FULL = "more revocations are in force than maxRevocations";

/** Copies the revocation feed into memory. */
export class Follower {
  readonly #maxStalenessMs: number;
  /** How long the server may hold a long poll, and how much longer its response may take. */
  readonly #waitSeconds: number;
  readonly #graceMs: number;
  readonly #backoff: Backoff;

  #cursor = "";
  /** When the last request that reached the end of the feed was sent. A response can be delayed in transit. */
  #syncedAt = -Infinity;
  #full = false;

  constructor(
    private readonly issuer: IssuerClient,
    private readonly url: string,
    private readonly revocations: Revocations,
    config: Config,
  ) {
    this.#maxStalenessMs = 1000 * config.maxStalenessSeconds || Infinity;
    // The staleness must cover four steps: an idle poll, a lost poll, noticing the loss, and the retry.
    const quarter = this.#maxStalenessMs / 4;
    this.#waitSeconds = Math.min(MAX_WAIT_SECONDS, Math.floor(quarter / 1000));
    this.#graceMs = Math.min(REQUEST_TIMEOUT_MS, quarter);
    this.#backoff = new Backoff(config.logger, "following the revocation feed");
  }

  /** Says why the revocations cannot be trusted now, if they cannot. */
  problem(): string | undefined {
    if (this.#full) return FULL;
    const age = performance.now() - this.#syncedAt;
    return age > this.#maxStalenessMs ? `the revocations are ${Math.round(age / 1000)} seconds old` : undefined;
  }

  async catchUp(): Promise<void> {
    while (await this.#poll(0));
  }

  /** Polls until the verifier is closed. A retry after a failure is not a long poll, so that it catches up at once. */
  async follow(): Promise<void> {
    let behind = false;
    // Even a pause of zero lets a process exit if it has nothing else to do.
    for (let next = 0; !this.issuer.closed;) {
      await sleep(next - performance.now());
      next = performance.now() + MIN_POLL_INTERVAL_MS;
      try {
        if (behind) await this.catchUp();
        behind = !behind && (await this.#poll(this.#waitSeconds));
        this.#backoff.reset();
      } catch (error) {
        if (this.issuer.closed) return;
        behind = true;
        next = performance.now() + this.#backoff.next(error);
      }
      this.revocations.prune();
    }
  }

  /** Reads one page, and returns whether there are more. The cursor advances only after the whole page is stored. */
  async #poll(waitSeconds: number): Promise<boolean> {
    const query = new URLSearchParams();
    if (this.#cursor) query.set("cursor", this.#cursor);
    if (waitSeconds) query.set("wait", String(waitSeconds));
    const sentAt = performance.now();
    const { body: { entries, cursor, more = false } } = await this.issuer.request(
      `${this.url}?${query.toString()}`,
      { headers: { Authorization: this.issuer.authorization } },
      waitSeconds ? 1000 * waitSeconds + this.#graceMs : REQUEST_TIMEOUT_MS,
    ).catch((error: unknown) => {
      // Start again from a snapshot. The entries already stored stay in force.
      if (error instanceof StatusError && error.status === 400) this.#cursor = "";
      throw error;
    });
    if (!Array.isArray(entries) || !isText(cursor) || !cursor || cursor.length > MAX_CURSOR_LENGTH ||
      typeof more !== "boolean" || (more && cursor === this.#cursor)) {
      throw new Error("the answer is not a page of the feed");
    }
    if (!this.revocations.add(entries)) {
      this.#full = true;
      throw new Error(FULL);
    }
    this.#cursor = cursor;
    if (!more) {
      this.#syncedAt = sentAt;
      this.#full = false;
    }
    return more;
  }
}
