// Signs in on Latchkey's hosted pages, by the code flow with PKCE of /login/app.
import { LatchkeyError } from "./error.js";

/** What a tab remembers while the user is at Latchkey. */
interface PendingLogin {
  verifier: string;
  returnTo: string;
}

const base64url = (bytes: Uint8Array) =>
  btoa(String.fromCharCode(...bytes)).replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");

const newSecret = () => base64url(crypto.getRandomValues(new Uint8Array(32)));

const storageKey = (issuer: string, state: string) => `latchkey ${issuer} login ${state}`;

/** Returns the URL to send the browser to. */
export async function beginRedirect(issuer: string, redirectUri: string, returnTo: string): Promise<string> {
  const destination = new URL(returnTo, location.href);
  // An app may take returnTo from its own query, which would otherwise make it an open redirect.
  if (destination.origin !== location.origin) throw new TypeError("returnTo must be on this page's origin");
  const state = newSecret();
  const pending: PendingLogin = { verifier: newSecret(), returnTo: destination.href };
  const challenge = await crypto.subtle.digest("SHA-256", new TextEncoder().encode(pending.verifier));
  sessionStorage.setItem(storageKey(issuer, state), JSON.stringify(pending));
  const query = new URLSearchParams({
    redirect_uri: new URL(redirectUri, location.href).href,
    state,
    code_challenge: base64url(new Uint8Array(challenge)),
  });
  return `${issuer}/login/app?${query.toString()}`;
}

/** Reads the current URL. Only a state that this tab has stored counts, so nobody else can choose who logs in. */
export function readCallback(issuer: string): PendingLogin & { code: string } {
  const query = new URLSearchParams(location.search);
  const key = storageKey(issuer, query.get("state") ?? "");
  const stored = sessionStorage.getItem(key);
  sessionStorage.removeItem(key);
  if (!stored) throw new LatchkeyError("LOGIN_REQUIRED", "This sign-in is over, or began in another tab");
  const code = query.get("code");
  if (!code) throw new LatchkeyError("LOGIN_REQUIRED", "The sign-in was cancelled");
  return { ...(JSON.parse(stored) as PendingLogin), code };
}
