// Sends requests to the JSON API, and unwraps its envelope.
import { LatchkeyError } from "./error.js";

export const REQUEST_TIMEOUT_MS = 30_000;

interface Envelope<T> {
  success?: boolean;
  data: T;
  error?: { code?: LatchkeyError["code"]; message: string; fields?: Record<string, string>; enrollment_token?: string };
}

export type Send = (request: Request) => Promise<Response>;

export class Api {
  constructor(readonly issuer: string, readonly cookie: boolean) {}

  /** Posts the body, or sends a GET if there is none. It returns the response's `data`. */
  async call<T>(path: string, body?: object, send: Send = (request) => fetch(request)): Promise<T> {
    const deadline = new AbortController();
    const request = new Request(this.issuer + path, {
      ...(body && { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) }),
      credentials: this.cookie ? "include" : "same-origin",
      redirect: "error", // A redirect would carry the body's password or token to another origin.
      signal: deadline.signal,
    });
    // The signal alone is no deadline: it does not end the wait for another tab's refresh.
    let timer;
    const timeout = new Promise<never>((_, reject) => {
      timer = setTimeout(() => {
        reject(new Error(`No answer within ${REQUEST_TIMEOUT_MS} ms`));
        deadline.abort();
      }, REQUEST_TIMEOUT_MS);
    });
    try {
      const answer = send(request).then(async (response) => unwrap<T>(response, await response.text()));
      return await Promise.race([answer, timeout]);
    } catch (cause) {
      if (cause instanceof LatchkeyError) throw cause;
      throw new LatchkeyError("NETWORK_ERROR", `${this.issuer} cannot be reached`, { cause });
    } finally {
      clearTimeout(timer);
    }
  }
}

export function sendWithToken(request: Request, accessToken: string): Promise<Response> {
  request.headers.set("Authorization", `Bearer ${accessToken}`);
  return fetch(request);
}

function unwrap<T>({ ok, status, headers }: Response, text: string): T {
  const envelope = parse<T>(text);
  if (ok && envelope?.success === true) return envelope.data;
  const details = { status, retryAfterSeconds: Number(headers.get("Retry-After")) || undefined };
  if (envelope?.success !== false || typeof envelope.error?.code !== "string") {
    throw new LatchkeyError("UNEXPECTED_RESPONSE", `The response with status ${status} is not Latchkey's`, details);
  }
  const { code, message, fields, enrollment_token: enrollmentToken } = envelope.error;
  throw new LatchkeyError(code, message, { ...details, fields, enrollmentToken });
}

function parse<T>(text: string): Envelope<T> | null {
  try {
    return JSON.parse(text) as Envelope<T> | null;
  } catch {
    return null;
  }
}
