import { type Claims, readToken, type Token } from "./claims.js";
import type { Config } from "./config.js";
import { checkProof, newReplayCache } from "./dpop.js";
import { BoundTokenError, invalid, ProofError, revoked, unavailable } from "./errors.js";
import { Follower } from "./follower.js";
import { Introspector, isApiKey } from "./introspection.js";
import { IssuerClient, REQUEST_TIMEOUT_MS } from "./issuer.js";
import { keyIdOf, verifySignature } from "./jws.js";
import { KeySet } from "./keys.js";
import { Revocations } from "./revocations.js";
import { within } from "./timing.js";

/** Decides whether a token is valid. Every caller of the verifier ends up here. */
export class TokenChecker {
  readonly #config: Config;
  readonly #spendProof: NonNullable<Config["spendProof"]>;

  private constructor(
    config: Config,
    private readonly issuer: IssuerClient,
    private readonly keys: KeySet,
    private readonly revocations: Revocations,
    private readonly follower: Follower | undefined,
    private readonly introspector: Introspector | undefined,
  ) {
    this.#config = config;
    this.#spendProof = config.spendProof ?? newReplayCache();
  }

  /** Loads the keys and all revocations first, so that a checker never starts out accepting a revoked token. */
  static async start(config: Config): Promise<TokenChecker> {
    const issuer = new IssuerClient(config);
    const { jwksUrl, feedUrl, introspectionUrl } = await issuer.discover();
    const keys = new KeySet(issuer, jwksUrl, config);
    const revocations = new Revocations(config);
    const follower = feedUrl ? new Follower(issuer, feedUrl, revocations, config) : undefined;
    const introspector = introspectionUrl ? new Introspector(issuer, introspectionUrl, config) : undefined;
    const checker = new TokenChecker(config, issuer, keys, revocations, follower, introspector);
    try {
      await keys.load();
      await follower?.catchUp();
    } catch (error) {
      checker.close();
      throw error;
    }
    void follower?.follow();
    return checker;
  }

  close(): void {
    this.issuer.close();
    this.keys.close();
  }

  /** Says why no token can be accepted now, if none can. */
  problem(): string | undefined {
    return this.issuer.closed ? "the verifier is closed" : this.follower?.problem();
  }

  async verifyBearer(text: string): Promise<Claims> {
    const { claims, boundTo } = await this.#verify(text);
    if (boundTo !== undefined) throw new BoundTokenError();
    if (this.#config.requireDPoP) throw invalid("it is not bound to a key");
    return claims;
  }

  /** Verifies a token that was sent with the DPoP scheme, and its proof (RFC 9449 §7.1). */
  async verifyDPoP(text: string, proofHeader: string, method: string, url: string): Promise<Claims> {
    if (isApiKey(text)) throw invalid("it is an API key, which has no DPoP proof");
    const { claims, boundTo } = await this.#verify(text);
    if (boundTo === undefined) throw invalid("it is not bound to a key");
    const proof = await checkProof(proofHeader, method, url, text);
    if (proof.thumbprint !== boundTo) throw invalid("it is bound to another key");
    let isNew;
    try {
      isNew = await within(REQUEST_TIMEOUT_MS, this.#spendProof(proof.id, proof.keepUntil));
    } catch (error) {
      throw unavailable("the DPoP proof cannot be recorded", error);
    }
    if (!isNew) throw new ProofError("has been used before");
    return { ...claims, keyThumbprint: proof.thumbprint };
  }

  async #verify(text: string): Promise<Token> {
    // The issuer's answer about a key is current, so the state of the feed does not matter.
    if (isApiKey(text)) {
      if (!this.introspector) throw invalid("it is an API key, and the option apiKeys is not set");
      return readToken(await this.introspector.introspect(text), this.#config);
    }
    const keyId = keyIdOf(text);
    if (this.revocations.hasKey(keyId)) throw revoked();
    const token = readToken(await verifySignature(text, await this.keys.find(keyId)), this.#config);
    // The key is checked again, because the feed may have revoked it during the awaits.
    if (this.revocations.hasKey(keyId) || this.revocations.hasToken(token)) throw revoked();
    const problem = this.problem();
    if (problem) throw unavailable(problem);
    return token;
  }
}
