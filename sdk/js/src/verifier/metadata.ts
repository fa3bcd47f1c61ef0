// The protected resource metadata of RFC 9728.
import type { Config } from "./config.js";
import { DPOP_ALGORITHMS } from "./dpop.js";

export interface ResourceMetadata {
  resource: string;
  authorization_servers: string[];
  scopes_supported?: string[];
  bearer_methods_supported: string[];
  dpop_signing_alg_values_supported: string[];
  dpop_bound_access_tokens_required?: boolean;
}

/** RFC 9728 §3.1 */
export function metadataUrl(resource: string): URL {
  const { origin, pathname } = new URL(resource);
  return new URL(`${origin}/.well-known/oauth-protected-resource${pathname === "/" ? "" : pathname}`);
}

export function metadataOf({ resource, issuer, scopes, requireDPoP }: Config): ResourceMetadata {
  return {
    resource,
    authorization_servers: [issuer],
    ...(scopes.length > 0 && { scopes_supported: [...scopes] }),
    bearer_methods_supported: ["header"],
    dpop_signing_alg_values_supported: [...DPOP_ALGORITHMS],
    ...(requireDPoP && { dpop_bound_access_tokens_required: true }),
  };
}
