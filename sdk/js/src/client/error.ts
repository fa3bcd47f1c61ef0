type ServerCode =
  | "VALIDATION_ERROR" | "UNAUTHORIZED" | "MFA_REQUIRED" | "MFA_INVALID" | "MFA_ENROLLMENT_REQUIRED"
  | "PASSKEY_REQUIRED" | "SSO_REQUIRED" | "CAPTCHA_REQUIRED" | "FORBIDDEN" | "REAUTHENTICATION_REQUIRED"
  | "EMAIL_NOT_VERIFIED" | "NOT_FOUND" | "METHOD_NOT_ALLOWED" | "CONFLICT" | "PAYLOAD_TOO_LARGE"
  | "RATE_LIMIT_EXCEEDED" | "INTERNAL_ERROR" | "SERVICE_UNAVAILABLE";

/** The token endpoint refuses the admin client's credentials with these (RFC 6749 §5.2). */
type OAuthCode =
  | "invalid_request" | "invalid_client" | "invalid_grant" | "invalid_scope" | "invalid_target" | "unauthorized_client"
  | "access_denied" | "server_error" | "temporarily_unavailable";

type ClientCode = "LOGIN_REQUIRED" | "NETWORK_ERROR" | "UNEXPECTED_RESPONSE";

interface Details {
  status?: number;
  fields?: Record<string, string>;
  retryAfterSeconds?: number;
  enrollmentToken?: string;
  cause?: unknown;
}

/** A refusal by Latchkey, or a failure to reach it. */
export class LatchkeyError extends Error {
  override readonly name = "LatchkeyError";

  /**
   * The server's error code, or one of the client's own. A newer server may send a code that is not listed here.
   *
   * - `LOGIN_REQUIRED`: nobody is logged in, or the session has ended.
   * - `NETWORK_ERROR`: there was no answer in time.
   * - `UNEXPECTED_RESPONSE`: the answer was not Latchkey's, such as a proxy's error page.
   */
  readonly code: ServerCode | OAuthCode | ClientCode;
  /** The HTTP status, if there was a response. */
  readonly status?: number;
  /** What is wrong with each field of the request. */
  readonly fields: Record<string, string>;
  readonly retryAfterSeconds?: number;
  /** It is private so that logging the error does not print it. */
  readonly #enrollmentToken?: string;

  constructor(code: LatchkeyError["code"], message: string, details: Details = {}) {
    super(message, "cause" in details ? { cause: details.cause } : {});
    this.code = code;
    this.status = details.status;
    this.fields = details.fields ?? {};
    this.retryAfterSeconds = details.retryAfterSeconds;
    this.#enrollmentToken = details.enrollmentToken;
  }

  /** With `MFA_ENROLLMENT_REQUIRED`, pass this to `beginTotpEnrollment` and `confirmTotpEnrollment`. */
  get enrollmentToken(): string | undefined {
    return this.#enrollmentToken;
  }
}

export const hasCode = (error: unknown, code: LatchkeyError["code"]): error is LatchkeyError =>
  error instanceof LatchkeyError && error.code === code;

export const isOutage = (error: unknown) =>
  error instanceof LatchkeyError && (error.status === undefined || error.status === 429 || error.status >= 500);
