import { type Config, MAX_LEEWAY_SECONDS } from "./config.js";
import { invalid, VerificationError } from "./errors.js";
import { isInteger, isObject, isText, isTextList, type JsonObject } from "./json.js";
import { unixNow } from "./timing.js";

/** The claims of a verified access token or API key. */
export interface Claims {
  /** The user's ID. It is the client's in a client's own token, and the organisation's for an organisation's key. */
  subject: string;
  /** Look users up by this. It is undefined if the subject is a client or an organisation. */
  userId?: string;
  /** The client that the token was issued to, or a key's API. */
  clientId: string;
  sessionId?: string;
  /** It is set for an API key, and for a token for which a key was exchanged. `sessionId` then equals it. */
  apiKeyId?: string;
  /** The `jti`. */
  tokenId: string;
  audiences: string[];
  issuedAt: Date;
  expiresAt: Date;

  /**
   * Who acts for the user, after a token exchange or during an impersonation. The first is the current actor. Base no
   * access decision on the others (RFC 8693 §4.1).
   */
  actors: string[];
  /** The thumbprint of the DPoP key that signed the request's proof. */
  keyThumbprint?: string;

  /** The scopes granted to an OAuth client. A token of the JSON API has none. */
  scopes: string[];
  /** An OAuth client's token has roles and permissions only with the scope `roles`. */
  roles: string[];
  permissions: string[];
  groups: string[];
  /** The organisation that the token is for. Store its `id`, because a slug can change and be reused. */
  org?: { id: string; slug: string; roles: string[]; permissions: string[] };

  /** `mfa` after a second factor or a passkey, and otherwise `sfa`. */
  acr?: string;
  /** The `amr`. */
  methods: string[];
  authTime?: Date;

  name?: string;
  username?: string;
  email?: string;
  emailVerified: boolean;
  locale?: string;

  /** The token's JSON, for claims that have no field here. */
  payload: Record<string, unknown>;
}

/** A token's claims, and what only the verifier needs of it. */
export interface Token {
  claims: Claims;
  /** The thumbprint of the key that the token is bound to. It is undefined for a bearer token. */
  boundTo?: string;
  sessionGeneration: number;
  permissionsVersion: number;
  orgRevision: number;
}

/** Returns a member that may be absent or null, but must otherwise have the right type. */
function optional<T>(value: unknown, hasType: (value: unknown) => value is T): T | undefined {
  if (value === undefined || value === null) return undefined;
  if (!hasType(value)) throw invalid("its claims are malformed");
  return value;
}

const text = (value: unknown) => optional(value, isText) || undefined;
const integer = (value: unknown) => optional(value, isInteger) ?? 0;
const list = (value: unknown) => optional(value, isTextList) ?? [];
const date = (seconds: number) => new Date(1000 * seconds);

/** The claims of a key, and of a token for which it was exchanged, have this amr, and the key's ID as their sid. */
export const apiKeyIdOf = ({ amr, sid }: JsonObject) =>
  isTextList(amr) && amr.includes("api_key") && isText(sid) && sid !== "" ? sid : undefined;

/** Reads the claims of a correctly signed token or an active key, and validates them as RFC 9068 §4 requires. */
export function readToken(payload: JsonObject, config: Config): Token {
  const [subject, tokenId, clientId, sessionId] = [payload.sub, payload.jti, payload.client_id, payload.sid].map(text);
  const [issuedAt, expiresAt, authTime] = [integer(payload.iat), integer(payload.exp), integer(payload.auth_time)];
  const audiences = isText(payload.aud) ? [payload.aud] : list(payload.aud);
  const confirmation = optional(payload.cnf, isObject);
  const now = unixNow();

  if (payload.iss !== config.issuer) throw invalid("it is from another issuer");
  if (!config.audiences.some((name) => audiences.includes(name))) throw invalid("it is for another audience");
  if (!subject || !tokenId || !clientId || !issuedAt || !expiresAt) throw invalid("it lacks a required claim");
  // iat always gets the maximum leeway, so that a new token is accepted even if this clock is a little slow.
  if (issuedAt > now + MAX_LEEWAY_SECONDS || integer(payload.nbf) > now + config.leewaySeconds) {
    throw invalid("it is not valid yet");
  }
  if (expiresAt <= now - config.leewaySeconds) throw new VerificationError("expired", "The token has expired");

  const orgRevision = isInteger(payload.org_rev) ? payload.org_rev : 0;
  const apiKeyId = apiKeyIdOf(payload);
  const isOrgKey = apiKeyId !== undefined && "org_rev" in payload; // A user's key is for no organisation.
  return {
    boundTo: confirmation && (text(confirmation.jkt) ?? ""),
    sessionGeneration: integer(payload.gen),
    permissionsVersion: integer(payload.rev),
    orgRevision,
    claims: {
      subject, userId: sessionId && !isOrgKey ? subject : undefined, clientId, sessionId, apiKeyId, tokenId, audiences,
      issuedAt: date(issuedAt), expiresAt: date(expiresAt), actors: readActors(payload),
      scopes: text(payload.scope)?.match(/\S+/g) ?? [],
      roles: list(payload.roles), permissions: list(payload.permissions), groups: list(payload.groups),
      // A client's custom claims can have the organisation's names, so those count only beside the reserved org_rev.
      org: orgRevision > 0 ? readOrg(payload) : undefined,
      acr: text(payload.acr), methods: list(payload.amr), authTime: authTime ? date(authTime) : undefined,
      name: text(payload.name), username: text(payload.preferred_username), email: text(payload.email),
      emailVerified: payload.email_verified === true,
      // A custom claim can have the name locale, and any type.
      locale: isText(payload.locale) ? payload.locale : undefined,
      payload,
    },
  };
}

function readActors(payload: JsonObject): string[] {
  const actor = optional(payload.act, isObject);
  return actor ? [text(actor.sub) ?? "", ...readActors(actor)] : [];
}

function readOrg(payload: JsonObject): Claims["org"] {
  const { org_id: id, org_slug: slug } = payload;
  const [roles, permissions] = [payload.org_roles, payload.org_permissions].map((names) => names === null ? [] : names);
  const isComplete = isText(id) && id !== "" && isText(slug) && isTextList(roles) && isTextList(permissions);
  return isComplete ? { id, slug, roles, permissions } : undefined;
}
