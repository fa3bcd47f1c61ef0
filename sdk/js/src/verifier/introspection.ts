// Checks API keys by asking the issuer (RFC 7662).
import { apiKeyIdOf } from "./claims.js";
import type { Config } from "./config.js";
import { invalid, unavailable } from "./errors.js";
import type { IssuerClient } from "./issuer.js";
import { isText, type JsonObject } from "./json.js";
import { OutageLog } from "./timing.js";

const INTROSPECTION_TIMEOUT_MS = 5000;

export const isApiKey = (text: unknown) => isText(text) && text.startsWith("lk_");

/** A key ends in the CRC-32 of the rest, so a mistyped one costs no request. */
function isWellFormed(key: string): boolean {
  const [, text, checksum = ""] = /^(lk_[a-z2-7]{52})([0-9a-f]{8})$/.exec(key) ?? [];
  return text !== undefined && crc32(text) === parseInt(checksum, 16);
}

/** node:zlib has this function only from Node 20.15. The text must be ASCII. */
function crc32(text: string): number {
  let crc = ~0;
  for (const character of text) {
    crc ^= character.charCodeAt(0);
    for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? 0xedb88320 : 0);
  }
  return ~crc >>> 0;
}

export class Introspector {
  readonly #log: OutageLog;

  constructor(private readonly issuer: IssuerClient, private readonly url: string, config: Config) {
    this.#log = new OutageLog(config.logger, "checking API keys");
  }

  /**
   * Returns the claims of an active key. It asks the issuer every time. The feed does not report all that stops a key,
   * such as a change to the API's access rule, so a cached answer could outlive the key.
   */
  async introspect(key: string): Promise<JsonObject> {
    if (!isWellFormed(key)) throw invalid("it is a mistyped API key");
    const answer = await this.#ask(key).catch((error: unknown) => {
      if (!this.issuer.closed) this.#log.failed(error);
      throw unavailable("the API key cannot be looked up", error);
    });
    this.#log.succeeded();
    if (!answer.active) throw invalid("it is an API key that is unknown, has ended, or is for another API");
    return answer;
  }

  async #ask(key: string): Promise<JsonObject> {
    const { body } = await this.issuer.request(this.url, {
      method: "POST",
      headers: { Authorization: this.issuer.authorization, "Content-Type": "application/x-www-form-urlencoded" },
      body: new URLSearchParams({ token: key }).toString(),
    }, INTROSPECTION_TIMEOUT_MS);
    if (body.active === false || (body.active === true && apiKeyIdOf(body))) return body;
    throw new Error("the answer is not the introspection of an API key");
  }
}
