import { TokenChecker } from "./checker.js";
import type { Claims } from "./claims.js";
import { readConfig, type VerifierOptions } from "./config.js";
import { headOfNodeRequest, headOfRequest, type NodeRequest, type NodeResponse } from "./frameworks.js";
import { Guard } from "./guard.js";
import { metadataOf, metadataUrl, type ResourceMetadata } from "./metadata.js";
import { policyOf, type Requirements } from "./requirements.js";
import { explain } from "./timing.js";

/** Checks the tokens of one issuer. Create one and share it. */
export interface Verifier {
  /**
   * Returns the claims of a valid bearer token, or throws a VerificationError. A DPoP-bound token is invalid here,
   * because its proof is in the request. It waits for the network only for an unknown key, for at most three seconds.
   * For an API key it always does, for at most five.
   */
  verify(token: string): Promise<Claims>;

  /** Returns Express middleware that refuses a request as RFC 6750 §3 says. Later handlers call `getClaims`. */
  middleware<R extends NodeRequest = NodeRequest & { params: Record<string, unknown> }>(
    requirements?: Requirements<R>,
  ): (request: NodeRequest, response: NodeResponse, next: (error?: unknown) => void) => void;

  /** Wraps a handler from Request to Response, and refuses the same requests as `middleware`. */
  protect<R extends Request, Rest extends unknown[]>(
    requirements: Requirements<R>,
    handler: (request: R, claims: Claims, ...rest: Rest) => Response | Promise<Response>,
  ): (request: R, ...rest: Rest) => Promise<Response>;

  /** Returns the document of RFC 9728, and the path to serve it at. It needs the option `resource`. */
  resourceMetadata(): { path: string; document: ResourceMetadata };

  /** Reports whether valid tokens are accepted now. Use it for a readiness probe. */
  isReady(): boolean;

  /** Stops the background work. No token is accepted afterwards. */
  close(): void;
}

const claimsByRequest = new WeakMap<object, Claims>();

/** Returns the claims of a request that the middleware has let through. It throws for any other request. */
export function getClaims(request: object): Claims {
  const claims = claimsByRequest.get(request);
  if (!claims) throw new Error("getClaims: the request has not passed a verifier's middleware");
  return claims;
}

/** Resolves once the issuer's keys and all current revocations are loaded. It rejects if any of them fails to load. */
export async function createVerifier(options: VerifierOptions): Promise<Verifier> {
  const config = readConfig(options);
  const checker = await TokenChecker.start(config).catch((cause: unknown) => {
    throw new Error(`createVerifier: cannot load from ${config.issuer}: ${explain(cause)}`, { cause });
  });
  const guard = new Guard(config, checker);

  return {
    verify: (token) => checker.verifyBearer(token),

    middleware<R extends NodeRequest>(requirements: Requirements<R> = {}) {
      const policy = policyOf(requirements);
      return (request: NodeRequest, response: NodeResponse, next: (error?: unknown) => void) => {
        guard.check(request as R, headOfNodeRequest(request), policy).then((outcome) => {
          if ("refused" in outcome) {
            response.writeHead(outcome.refused.status, outcome.refused.headers);
            response.end(outcome.refused.body);
          } else {
            claimsByRequest.set(request, outcome.claims);
            next();
          }
        }).catch((cause: unknown) => {
          // Express would run the handler if it got a falsy error, or another route if it got "route".
          next(cause instanceof Error ? cause : new Error("The request could not be checked", { cause }));
        });
      };
    },

    protect(requirements, handler) {
      const policy = policyOf(requirements);
      return async (request, ...rest) => {
        const outcome = await guard.check(request, headOfRequest(request), policy);
        if ("refused" in outcome) return new Response(outcome.refused.body, outcome.refused);
        claimsByRequest.set(request, outcome.claims);
        return handler(request, outcome.claims, ...rest);
      };
    },

    resourceMetadata() {
      if (!config.resource) throw new TypeError("resourceMetadata needs the option resource");
      return { path: metadataUrl(config.resource).pathname, document: metadataOf(config) };
    },

    isReady: () => checker.problem() === undefined,
    close: () => checker.close(),
  };
}
