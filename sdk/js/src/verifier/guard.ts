import type { TokenChecker } from "./checker.js";
import type { Claims } from "./claims.js";
import type { Config } from "./config.js";
import { VerificationError } from "./errors.js";
import { type ErrorResponse, type Refusal, refusalOf, responseOf } from "./refusal.js";
import type { Policy } from "./requirements.js";

/** What the guard reads of a request, whichever framework it comes from. */
export interface RequestHead {
  method: string;
  /** The path as the client sent it, or an absolute URL. */
  target: string;
  /** One item for each Authorization header. */
  authorization: string[];
  proof: string;
}

/** Decides whether an HTTP request may reach its handler. */
export class Guard {
  readonly #config: Config;
  readonly #checker: TokenChecker;
  /** Nested middleware must not verify a request again, because a DPoP proof works only once. */
  readonly #verified = new WeakMap<object, { credentials: string; claims: Claims }>();

  constructor(config: Config, checker: TokenChecker) {
    this.#config = config;
    this.#checker = checker;
  }

  async check<R extends object>(
    request: R, head: RequestHead, policy: Policy<R>,
  ): Promise<{ claims: Claims } | { refused: ErrorResponse }> {
    const [, scheme = "", token = ""] = /^([^ ]*) *(.*)$/s.exec(head.authorization[0] ?? "") ?? [];
    const { requireDPoP, resource, scopes } = this.#config;
    const usesDPoP = requireDPoP || (resource !== "" && scheme.toLowerCase() === "dpop");
    const refuse = (refusal: Refusal) => ({ refused: responseOf(refusal, this.#config, usesDPoP) });
    const askForToken = (refusal: Refusal) => refuse(
      refusal.status === 401 || policy.scopes.length ? { ...refusal, scopes: [...scopes, ...policy.scopes] } : refusal,
    );

    const hasScheme = scheme.toLowerCase() === (usesDPoP ? "dpop" : "bearer");
    if (head.authorization.length > 1 || (hasScheme && !token)) {
      return askForToken({ status: 400, code: "invalid_request", description: "Send exactly one bearer token" });
    }
    if (!hasScheme) return askForToken({ status: 401, description: `Send a ${usesDPoP ? "DPoP" : "bearer"} token` });

    let claims;
    try {
      claims = await this.#authenticate(request, head, token, usesDPoP);
    } catch (error) {
      if (error instanceof VerificationError) return askForToken(refusalOf(error));
      throw error;
    }
    for (const check of policy.checks) {
      const refusal = check(claims, request);
      if (refusal) return refuse(refusal);
    }
    return { claims };
  }

  async #authenticate(request: object, head: RequestHead, token: string, usesDPoP: boolean): Promise<Claims> {
    const credentials = [...head.authorization, head.proof].join("\n");
    const earlier = this.#verified.get(request);
    if (earlier?.credentials === credentials) return earlier.claims;
    const claims = usesDPoP
      ? await this.#checker.verifyDPoP(token, head.proof, head.method, this.#publicUrl(head.target))
      : await this.#checker.verifyBearer(token);
    this.#verified.set(request, { credentials, claims });
    return claims;
  }

  /** Takes only the path from the request, because the caller chooses the Host header. */
  #publicUrl(target: string): string {
    const path = target.replace(/^https?:\/\/[^/]*/i, "");
    return new URL(this.#config.resource).origin + (path.startsWith("/") ? path : "/");
  }
}
