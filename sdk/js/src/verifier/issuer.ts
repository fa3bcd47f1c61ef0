import { Buffer } from "node:buffer";
import type { Config } from "./config.js";
import { isText, type JsonObject, parseObject } from "./json.js";
import { later } from "./timing.js";

export const REQUEST_TIMEOUT_MS = 10_000;
const MAX_RESPONSE_BYTES = 8 << 20;

/** The issuer answered with a status other than 200. */
export class StatusError extends Error {
  constructor(url: string, readonly status: number) {
    super(`${url} answered ${status}${status === 401 ? "; check clientId and clientSecret" : ""}`);
  }
}

/** Makes every request to the issuer. Each has a limit on time and size, and follows no redirect. */
export class IssuerClient {
  readonly #config: Config;
  readonly #inFlight = new Set<AbortController>();
  #closed = false;

  constructor(config: Config) {
    this.#config = config;
  }

  get closed(): boolean {
    return this.#closed;
  }

  /** Aborts the requests in flight, and refuses new ones. */
  close(): void {
    this.#closed = true;
    for (const request of this.#inFlight) request.abort();
  }

  /** The Authorization header with the client's credentials (RFC 6749 §2.3.1). */
  get authorization(): string {
    const { clientId, clientSecret } = this.#config;
    return `Basic ${btoa(`${encodeURIComponent(clientId)}:${encodeURIComponent(clientSecret)}`)}`;
  }

  /** Accepts only endpoints under the issuer's URL, so that no other server supplies keys or gets the secret. */
  async discover(): Promise<{ jwksUrl: string; feedUrl?: string; introspectionUrl?: string }> {
    const { issuer, clientId, apiKeys } = this.#config;
    const { body } = await this.request(`${issuer}/.well-known/openid-configuration`);
    if (body.issuer !== issuer) {
      throw new Error(`the server calls itself ${String(body.issuer).slice(0, 200)}, but issuer is ${issuer}`);
    }
    const endpoint = (name: string) => {
      const url = body[name];
      if (!isText(url) || !url.startsWith(`${issuer}/`)) throw new Error(`${name} is not under the issuer`);
      return url;
    };
    return {
      jwksUrl: endpoint("jwks_uri"),
      feedUrl: clientId ? endpoint("revocation_feed_endpoint") : undefined,
      introspectionUrl: apiKeys ? endpoint("introspection_endpoint") : undefined,
    };
  }

  async request(
    url: string, init: RequestInit = {}, timeoutMs = REQUEST_TIMEOUT_MS,
  ): Promise<{ body: JsonObject; headers: Headers }> {
    if (this.#closed) throw new Error("the verifier is closed");
    const request = new AbortController();
    const timer = later(timeoutMs, () => request.abort(new Error(`${url} did not answer within ${timeoutMs} ms`)));
    this.#inFlight.add(request);
    try {
      const response = await this.#config.fetch(url, { ...init, redirect: "manual", signal: request.signal });
      const body = parseObject(await readBody(response));
      if (response.status !== 200) throw new StatusError(url, response.status);
      if (!body) throw new Error(`${url} did not answer with a JSON object`);
      return { body, headers: response.headers };
    } finally {
      clearTimeout(timer);
      this.#inFlight.delete(request);
    }
  }
}

async function readBody(response: Response): Promise<Uint8Array> {
  const reader = response.body?.getReader();
  const chunks: Uint8Array[] = [];
  for (let size = 0; ;) {
    const chunk = (await reader?.read())?.value;
    if (!chunk) return Buffer.concat(chunks);
    size += chunk.length;
    if (size > MAX_RESPONSE_BYTES) {
      await reader?.cancel();
      throw new Error("the answer is larger than 8 MiB");
    }
    chunks.push(chunk);
  }
}
