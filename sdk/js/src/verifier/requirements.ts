import type { Claims } from "./claims.js";
import { isScopeToken } from "./config.js";
import { isText } from "./json.js";
import type { Refusal } from "./refusal.js";

/** What a route requires beyond a valid token. A token must meet every field, and have every name in a list. */
export interface Requirements<R> {
  scope?: string | string[];
  permission?: string | string[];
  role?: string | string[];
  /** Returns the ID or slug of the organisation that the request is about. The token must be for that organisation. */
  org?: (request: R) => unknown;
  /** Without `org`, this accepts a token for any organisation, so the handler must use only `claims.org.id`. */
  orgPermission?: string | string[];
  /** The token's `acr` must be one of these. `mfa` requires a second factor or a passkey. */
  acr?: string | string[];
  /** The user must have signed in within this time. A refresh does not count as signing in. */
  maxAgeSeconds?: number;
}

/** Returns a refusal, or false if the token meets the requirement. */
type Check<R> = (claims: Claims, request: R) => Refusal | false;

export interface Policy<R> {
  scopes: string[];
  checks: Check<R>[];
}

const forbidden = (description: string): Refusal => ({ status: 403, code: "insufficient_scope", description });

const lacks = (wanted: string[], held: string[], what: string) =>
  !wanted.every((name) => held.includes(name)) && forbidden(`The access token lacks a required ${what}`);

/** RFC 9470 §3 */
const stepUp = (description: string, scopes: string[], parameters: Record<string, string>): Refusal =>
  ({ status: 401, code: "insufficient_user_authentication", description, scopes, parameters });

/** Validates a route's requirements. A misspelt, empty or undefined one throws, because it would open the route. */
export function policyOf<R>(requirements: Requirements<R>): Policy<R> {
  if (typeof requirements !== "object") throw new TypeError("The requirements must be an object");
  const unread = new Set(Object.keys(requirements));
  function names(field: keyof Requirements<R>, isValid = (name: unknown) => isText(name) && name !== ""): string[] {
    if (!unread.delete(field)) return [];
    const values = [requirements[field]].flat();
    if (values.length === 0 || !values.every(isValid)) {
      throw new TypeError(`The requirement ${field} must be one name or a list of names`);
    }
    return values as string[];
  }
  const [scopes, acr] = [names("scope", isScopeToken), names("acr", isScopeToken)];
  const [permissions, roles, orgPermissions] = [names("permission"), names("role"), names("orgPermission")];
  const { org, maxAgeSeconds = 0 } = requirements;
  if (unread.delete("org") && typeof org !== "function") throw new TypeError("The requirement org must be a function");
  if (unread.delete("maxAgeSeconds") && !(Number.isInteger(maxAgeSeconds) && maxAgeSeconds >= 1)) {
    throw new TypeError("The requirement maxAgeSeconds must be a whole number of at least 1");
  }
  if (unread.size > 0) throw new TypeError(`There is no requirement called ${[...unread].join(" or ")}`);

  return {
    scopes,
    checks: [
      (claims) => {
        const refusal = lacks(scopes, claims.scopes, "scope");
        // The challenge also lists the token's scopes, because a client requests only those listed.
        return refusal && { ...refusal, needed: scopes, scopes: claims.scopes };
      },
      (claims) => lacks(permissions, claims.permissions, "permission"),
      (claims) => lacks(roles, claims.roles, "role"),
      (claims, request) => org !== undefined && !isInOrg(claims, org(request)) &&
        forbidden("The access token is not for this organisation"),
      (claims) => lacks(orgPermissions, claims.org?.permissions ?? [], "organisation permission"),
      (claims) => acr.length > 0 && !acr.includes(claims.acr ?? "") &&
        stepUp("A stronger sign-in is required", claims.scopes, { acr_values: acr.join(" ") }),
      ({ authTime, scopes }) => maxAgeSeconds > 0 && (!authTime || Date.now() - +authTime > 1000 * maxAgeSeconds) &&
        stepUp("A more recent sign-in is required", scopes, { max_age: String(maxAgeSeconds) }),
    ],
  };
}

const isInOrg = ({ org }: Claims, idOrSlug: unknown) =>
  org !== undefined && idOrSlug !== "" && (idOrSlug === org.id || idOrSlug === org.slug);
