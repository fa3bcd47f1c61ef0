// Sends requests to the JSON API, and unwraps its envelope.
import { LatchkeyError } from "./error.js";

export const REQUEST_TIMEOUT_MS = 30_000;

interface Envelope<T> {
  success?: boolean;
  data: T;
  error?: { code?: LatchkeyError["code"]; message: string; fields?: Record<string, string>; enrollment_token?: string };
}

interface Answer {
  ok: boolean;
  status: number;
  /** It is null if the body is not JSON. */
  json: unknown;
  retryAfterSeconds?: number;
}

export type Send = (request: Request) => Promise<Response>;

export class Api {
  constructor(readonly issuer: string, readonly cookie: boolean) {}

  /** Posts the body, or sends a GET if there is none. It returns the response's `data`. */
  async call<T>(path: string, body?: object, send?: Send): Promise<T> {
    return unwrap<T>(await this.request(path, body ? withJson("POST", body) : {}, send)).data;
  }

  /** Sends one request, and reads its response whatever the status. */
  request(path: string, init: RequestInit, send: Send = (request) => fetch(request)): Promise<Answer> {
    return withDeadline(this.issuer, async (signal) => {
      const request = new Request(this.issuer + path, {
        ...init,
        credentials: this.cookie ? "include" : "same-origin",
        redirect: "error", // A redirect would carry the body's password or token to another origin.
        signal,
      });
      try {
        const response = await send(request);
        const retryAfterSeconds = Number(response.headers.get("Retry-After")) || undefined;
        return { ok: response.ok, json: parse(await response.text()), status: response.status, retryAfterSeconds };
      } catch (cause) {
        if (cause instanceof LatchkeyError) throw cause;
        throw new LatchkeyError("NETWORK_ERROR", `${this.issuer} cannot be reached`, { cause });
      }
    });
  }
}

/** Rejects on time even if the task ignores the signal, as the wait for another tab's refresh does. */
export async function withDeadline<T>(who: string, task: (signal: AbortSignal) => T | Promise<T>): Promise<T> {
  const deadline = new AbortController();
  let timer;
  const timeout = new Promise<never>((_, reject) => {
    timer = setTimeout(() => {
      reject(new LatchkeyError("NETWORK_ERROR", `${who} did not answer within ${REQUEST_TIMEOUT_MS} ms`));
      deadline.abort();
    }, REQUEST_TIMEOUT_MS);
  });
  try {
    return await Promise.race([task(deadline.signal), timeout]);
  } finally {
    clearTimeout(timer);
  }
}

/** Returns the issuer without a final slash. `caller` is the function that got it as an option. */
export function readIssuer(caller: string, issuer: string): string {
  if (!/^https?:\/\/[^/@?#]+(\/[^?#]*)?$/.test(issuer)) {
    throw new TypeError(`${caller}: issuer must be an http or https URL without credentials, query or fragment`);
  }
  return issuer.replace(/\/+$/, "");
}

export const withJson = (method: string, body: unknown): RequestInit =>
  ({ method, headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) });

export function sendWithToken(request: Request, accessToken: string): Promise<Response> {
  request.headers.set("Authorization", `Bearer ${accessToken}`);
  return fetch(request);
}

/** Returns the envelope of a success, and throws for any other answer. */
export function unwrap<T>(answer: Answer): Envelope<T> {
  const envelope = answer.json as Envelope<T> | null;
  if (answer.ok && envelope?.success === true) return envelope;
  throw errorOf(answer);
}

export function errorOf({ json, status, retryAfterSeconds }: Answer): LatchkeyError {
  const envelope = json as Envelope<unknown> | null;
  if (envelope?.success !== false || typeof envelope.error?.code !== "string") {
    const message = `The response with status ${status} is not Latchkey's`;
    return new LatchkeyError("UNEXPECTED_RESPONSE", message, { status, retryAfterSeconds });
  }
  const { code, message, fields, enrollment_token: enrollmentToken } = envelope.error;
  return new LatchkeyError(code, message, { status, retryAfterSeconds, fields, enrollmentToken });
}

function parse(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return null;
  }
}
