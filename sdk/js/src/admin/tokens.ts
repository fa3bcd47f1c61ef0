// Gets the admin client's access tokens.
import { type Api, errorOf, withDeadline } from "../client/api.js";
import { isOutage, LatchkeyError } from "../client/error.js";
import { lifetimeOf } from "../client/lifetime.js";

/** Returns an access token. If it can, it returns another than the one that Latchkey has just rejected. */
export type TokenSource = (rejected?: string) => Promise<string>;

/** The parts of a token request that authenticate the client. */
interface Authentication {
  headers?: Record<string, string>;
  form?: Record<string, string>;
}

interface TokenResponse {
  access_token?: unknown;
  expires_in?: unknown;
  error?: LatchkeyError["code"];
  error_description?: string;
}

/** Calls one of the app's functions. Its result is checked here, because the error of `Headers` would quote it. */
export async function callForToken(name: string, get: () => string | Promise<string>): Promise<string> {
  const result: unknown = await withDeadline(name, () => get());
  const token = typeof result === "string" ? result.trim() : ""; // A token from a file may end in a line break.
  if (!/^[!-~]+$/.test(token)) throw new TypeError(`${name} must return a token`);
  return token;
}

/** Keeps one token of the client credentials grant. Callers share a token request, and so also its failure. */
export function clientCredentials(api: Api, authenticate: () => Authentication | Promise<Authentication>): TokenSource {
  let current: Awaited<ReturnType<typeof requestToken>> | undefined;
  let pending: Promise<string> | undefined;

  async function renew(): Promise<string> {
    current = await requestToken(api, await authenticate());
    return current.value;
  }

  return async (rejected) => {
    if (current?.value === rejected) current = undefined;
    if (current && Date.now() < current.refreshAt) return current.value;
    try {
      return await (pending ??= renew().finally(() => (pending = undefined)));
    } catch (error) {
      if (isOutage(error) && current && Date.now() < current.expiresAt) return current.value;
      throw error;
    }
  };
}

async function requestToken(api: Api, { headers, form }: Authentication) {
  const body = new URLSearchParams({ grant_type: "client_credentials", resource: `${api.issuer}/api/admin`, ...form });
  const sentAt = Date.now();
  const answer = await api.request("/oauth2/token", { method: "POST", headers, body });
  const { access_token: value, expires_in: life, error, error_description } = (answer.json ?? {}) as TokenResponse;
  if (answer.ok && typeof value === "string" && typeof life === "number") return { value, ...lifetimeOf(life, sentAt) };
  if (typeof error !== "string" || typeof error_description !== "string") throw errorOf(answer);
  throw new LatchkeyError(error, error_description, answer);
}
