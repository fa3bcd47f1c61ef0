import type { Token } from "./claims.js";
import { type Config, MAX_LEEWAY_SECONDS } from "./config.js";
import { isInteger, isObject, isText } from "./json.js";
import { unixNow } from "./timing.js";

export const PRUNE_EVERY_SECONDS = 60;
const MAX_ID_LENGTH = 512;

const KINDS = ["token", "session", "user", "role", "client", "key", "org_client"] as const;
type Kind = (typeof KINDS)[number];

/** Revokes the tokens whose generation is below its own. Generation zero revokes them all. */
interface Rule {
  generation: number;
  expiresAt: number;
}

/** The entries of the revocation feed that are in force. */
export class Revocations {
  readonly #rules = new Map<unknown, Map<string, Rule>>(KINDS.map((kind) => [kind, new Map()]));
  readonly #limit: number;
  /** An entry is kept after its exp for as long as the feed lists it, plus the leeway. */
  readonly #retentionSeconds: number;
  #count = 0;
  #prunedAt = unixNow();

  constructor(config: Config) {
    this.#limit = config.maxRevocations;
    this.#retentionSeconds = MAX_LEEWAY_SECONDS + config.leewaySeconds;
  }

  hasKey(keyId: string): boolean {
    return this.#matches("key", keyId);
  }

  hasToken({ claims, sessionGeneration, permissionsVersion, orgRevision }: Token): boolean {
    return this.#matches("token", claims.tokenId) ||
      this.#matches("client", claims.clientId) ||
      this.#matches("org_client", claims.clientId, orgRevision) ||
      this.#matches("session", claims.sessionId, sessionGeneration) ||
      this.#matches("user", claims.userId, permissionsVersion) ||
      [...claims.roles, ...claims.groups].some((role) => this.#matches("role", role, permissionsVersion));
  }

  #matches(kind: Kind, id = "", generation = 0): boolean {
    const rule = this.#rules.get(kind)?.get(id);
    return rule !== undefined && (rule.generation === 0 || generation < rule.generation);
  }

  /** Stores a page of entries, and returns false if they do not all fit. It is safe to add the same page again. */
  add(entries: unknown[]): boolean {
    for (const entry of entries) {
      if (!isObject(entry)) throw new Error("the feed sent a malformed entry");
      const rules = this.#rules.get(entry.kind);
      if (!rules) continue; // A newer server sent this entry. It concerns claims that this version does not read.
      const { id, exp } = entry;
      const generation = entry.generation ?? 0;
      if (!isText(id) || !id || id.length > MAX_ID_LENGTH || !isInteger(generation) || generation < 0 ||
        !isInteger(exp) || exp <= 0) {
        throw new Error(`the feed sent a malformed ${String(entry.kind)} entry`);
      }
      const earlier = rules.get(id);
      if (!earlier) {
        if (this.#count >= this.#limit) return false;
        this.#count++;
      }
      rules.set(id, { generation, expiresAt: Math.max(exp, earlier?.expiresAt ?? 0) });
    }
    return true;
  }

  /** Deletes the entries whose tokens have expired. A revoked key stays, because its thief can sign new tokens. */
  prune(): void {
    const now = unixNow();
    if (now - this.#prunedAt < PRUNE_EVERY_SECONDS) return;
    this.#prunedAt = now;
    for (const [kind, rules] of this.#rules) {
      if (kind === "key") continue;
      for (const [id, { expiresAt }] of rules) {
        if (expiresAt < now - this.#retentionSeconds && rules.delete(id)) this.#count--;
      }
    }
  }
}
