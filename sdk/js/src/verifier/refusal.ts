// The error responses of RFC 6750 §3.
import type { Config } from "./config.js";
import { DPOP_ALGORITHMS } from "./dpop.js";
import { BoundTokenError, ProofError, type VerificationError } from "./errors.js";
import { metadataUrl } from "./metadata.js";

/** It contains nothing from the request except the scopes of a verified token. */
export interface Refusal {
  status: number;
  /** A request without a token gets no code (RFC 6750 §3.1). */
  code?: string;
  description: string;
  /** The scopes that the route needs, if the token lacks one. */
  needed?: string[];
  /** Further scopes that the client should request. Only an API with the option resource lists them. */
  scopes?: string[];
  /** Further parameters of the challenge. */
  parameters?: Record<string, string>;
}

export interface ErrorResponse {
  status: number;
  headers: Record<string, string>;
  body: string;
}

const DESCRIPTIONS = {
  invalid: "The access token is invalid",
  expired: "The access token has expired",
  revoked: "The access token has been revoked",
  unavailable: "The access token cannot be checked now",
};

export function refusalOf(error: VerificationError): Refusal {
  if (error instanceof ProofError) return { status: 401, code: "invalid_dpop_proof", description: error.message };
  const description = error instanceof BoundTokenError
    ? "The access token is bound to a key, and is no bearer token"
    : DESCRIPTIONS[error.code];
  return error.code === "unavailable"
    ? { status: 503, code: "temporarily_unavailable", description }
    : { status: 401, code: "invalid_token", description };
}

export function responseOf(refusal: Refusal, config: Config, usesDPoP: boolean): ErrorResponse {
  const { status, code, description } = refusal;
  return {
    status,
    headers: {
      ...(status === 503 ? { "Retry-After": "2" } : { "WWW-Authenticate": challenge(refusal, config, usesDPoP) }),
      "Content-Type": "application/json",
      "Cache-Control": "no-store",
    },
    body: JSON.stringify({ error: code, error_description: description }),
  };
}

/** Offers only one scheme, because MCP clients ignore a second. The resource metadata advertises DPoP. */
function challenge(refusal: Refusal, config: Config, usesDPoP: boolean): string {
  const { code, description, needed = [], scopes = [], parameters } = refusal;
  const pairs = Object.entries({
    realm: "api",
    algs: usesDPoP && DPOP_ALGORITHMS.join(" "),
    error: code,
    error_description: code && description,
    scope: [...new Set(config.resource ? [...needed, ...scopes] : needed)].sort().join(" "),
    resource_metadata: config.resource && metadataUrl(config.resource).href,
    ...parameters,
  }).filter(([, value]) => value).map(([name, value]) => `${name}=${JSON.stringify(value)}`);
  return `${usesDPoP ? "DPoP" : "Bearer"} ${pairs.join(", ")}`;
}
