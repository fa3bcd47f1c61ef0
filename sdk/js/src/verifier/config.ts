import { isText, isTextList } from "./json.js";

/** It needs `issuer`, and at least one of `audiences` and `resource`. */
export interface VerifierOptions {
  /** The server's LATCHKEY_ISSUER. Use https on any network that you do not trust. */
  issuer: string;
  /** This API's names. A token's `aud` must include one of them. The default is `resource`. */
  audiences?: string[];

  /** This API's public URL. If it is set, challenges point to the resource metadata, and DPoP tokens are accepted. */
  resource?: string;
  /** The scopes that a client should request first. It needs `resource`. */
  scopes?: string[];
  /** Refuses bearer tokens. It needs `resource`. */
  requireDPoP?: boolean;
  /**
   * Stores a DPoP proof's ID until the given time, and returns whether the ID is new. By default, IDs are kept in
   * memory. Replicas need a shared store instead, such as Redis's SET NX. It must answer within ten seconds.
   */
  spendProof?: (id: string, until: Date) => boolean | Promise<boolean>;

  /**
   * The ID of a confidential client that belongs to no organisation. With it, the verifier follows the revocation feed.
   * Without it, a token is accepted until it expires.
   */
  clientId?: string;
  clientSecret?: string;
  /**
   * Also accepts API keys as bearer tokens. Each use of a key costs a request to the issuer. It needs the API's own
   * `clientId` and `clientSecret`, and cannot be combined with `requireDPoP`.
   */
  apiKeys?: boolean;
  /** How far the revocations may lag before tokens fail as `unavailable`. At least 5. By default there is no limit. */
  maxStalenessSeconds?: number;
  /** While more revocations than this are in force, tokens fail as `unavailable`. The default is a million. */
  maxRevocations?: number;

  /** How long a token is accepted after it expires, to allow for clock skew. The maximum is 60. */
  leewaySeconds?: number;
  /** Makes the requests to the issuer. It must honour `signal` and `redirect`. */
  fetch?: (url: string, init: RequestInit) => Promise<Response>;
  /** Gets one line when the background work starts to fail, and one when it recovers. The default is `console`. */
  logger?: { warn(message: string): void; info(message: string): void };
}

export type Config = Required<Omit<VerifierOptions, "spendProof">> & Pick<VerifierOptions, "spendProof">;

/** How long the feed lists an entry after its tokens have expired. */
export const MAX_LEEWAY_SECONDS = 60;
/** This leaves room for two one-second polls and one lost poll. */
const MIN_STALENESS_SECONDS = 5;

/** Reports whether RFC 6749 §3.3 allows the value as one scope. Such a value is safe in a quoted header parameter. */
export const isScopeToken = (value: unknown): value is string => isText(value) && /^[!#-[\]-~]+$/.test(value);

function isBareUrl(text: string): boolean {
  try {
    return /^https?:\/\/[^/@?#]+(\/[^?#]*)?$/.test(text) && new URL(text).host !== "";
  } catch {
    return false;
  }
}

/** Fills in the defaults, and reports all invalid options at once. */
export function readConfig(options: VerifierOptions): Config {
  const {
    issuer, resource = "", audiences = resource ? [resource] : [], scopes = [], requireDPoP = false, spendProof,
    clientId = "", clientSecret = "", apiKeys = false, maxStalenessSeconds = 0, maxRevocations = 0, leewaySeconds = 0,
    fetch = (url, init) => globalThis.fetch(url, init), logger = console, ...unknown
  } = options;

  // A misspelt option would turn a check off without a sign.
  const problems = Object.keys(unknown).map((name) => `${name} is not an option`);
  const need = (holds: boolean, problem: string) => holds || problems.push(problem);
  const bareUrl = "must be an http or https URL without credentials, query or fragment";
  need(isBareUrl(issuer), `issuer ${bareUrl}`);
  need(!resource || (isBareUrl(resource) && isScopeToken(resource)), `resource ${bareUrl}`);
  need(Array.isArray(scopes) && scopes.every(isScopeToken), "scopes must be a list, with one scope in each item");
  need(resource !== "" || !(scopes.length || requireDPoP || spendProof),
    "scopes, requireDPoP and spendProof need resource");
  need(isTextList(audiences) && audiences.length > 0 && !audiences.includes(""),
    "audiences must be a list with a name, and none may be empty");
  need(!clientId === !clientSecret, "clientId and clientSecret must be set together");
  need(typeof apiKeys === "boolean", "apiKeys must be true or false");
  need(!apiKeys || clientId !== "", "apiKeys needs the API's clientId and clientSecret");
  need(!apiKeys || !requireDPoP, "apiKeys cannot be set with requireDPoP, because a key has no proof");
  need(maxStalenessSeconds === 0 || maxStalenessSeconds >= MIN_STALENESS_SECONDS,
    `maxStalenessSeconds must be 0 or at least ${MIN_STALENESS_SECONDS}`);
  need(maxStalenessSeconds === 0 || clientId !== "", "maxStalenessSeconds needs clientId, to follow the feed");
  need(Number.isInteger(maxRevocations) && maxRevocations >= 0, "maxRevocations must be a whole number, not negative");
  need(Number.isFinite(leewaySeconds) && leewaySeconds >= 0 && leewaySeconds <= MAX_LEEWAY_SECONDS,
    `leewaySeconds must be a number from 0 to ${MAX_LEEWAY_SECONDS}`);
  if (problems.length > 0) throw new TypeError(`createVerifier: ${problems.join("; ")}`);

  return {
    issuer: issuer.replace(/\/+$/, ""), audiences: [...audiences], resource, scopes: [...scopes], requireDPoP,
    spendProof, clientId, clientSecret, apiKeys, maxStalenessSeconds, maxRevocations: maxRevocations || 1_000_000,
    leewaySeconds, fetch, logger,
  };
}
