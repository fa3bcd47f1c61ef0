/** Why a token was not accepted. The message never contains the token. */
export class VerificationError extends Error {
  override readonly name = "VerificationError";

  /**
   * - `invalid`: the token is malformed, or the issuer did not issue it for this audience. An API key that has ended
   *   is also invalid, because the issuer does not say why it refuses a key.
   * - `expired`: the token has expired.
   * - `revoked`: the token was revoked, or its user has lost a role or permission. A refreshed token may work.
   * - `unavailable`: the token cannot be checked now. Respond with 503, because a 401 would log the user out.
   */
  readonly code: "invalid" | "expired" | "revoked" | "unavailable";

  constructor(code: VerificationError["code"], message: string, options?: { cause?: unknown }) {
    super(message, options);
    this.code = code;
  }
}

export const invalid = (reason: string) => new VerificationError("invalid", `The token is invalid: ${reason}`);

export const revoked = () => new VerificationError("revoked", "The token has been revoked");

export const unavailable = (reason: string, cause?: unknown) =>
  new VerificationError("unavailable", `Tokens cannot be checked now: ${reason}`, { cause });

/** A DPoP-bound token was sent as a bearer token. */
export class BoundTokenError extends VerificationError {
  constructor() {
    super("invalid", "The token is invalid: it is bound to a key, and needs a DPoP proof");
  }
}

/** The message is sent to the caller, so it contains no text from the request. */
export class ProofError extends VerificationError {
  constructor(problem: string) {
    super("invalid", `The DPoP proof ${problem}`);
  }
}
