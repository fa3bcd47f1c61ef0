import { compactVerify, decodeProtectedHeader, type ProtectedHeaderParameters } from "jose";
import { invalid } from "./errors.js";
import { isText, type JsonObject, parseObject } from "./json.js";
import type { PublicKey } from "./keys.js";

export const MAX_JWS_BYTES = 8192;

/** Returns the header of a compact JWS with one of the algorithms, or undefined. It does not check the signature. */
export function readHeader(jws: string, algorithms: string[]): ProtectedHeaderParameters | undefined {
  // Node's base64 decoder skips other characters, such as line breaks. The caller might copy the text into a header.
  if (!/^[\w-]+\.[\w-]+\.[\w-]+$/.test(jws)) return undefined;
  try {
    const header = decodeProtectedHeader(jws);
    return algorithms.includes(header.alg ?? "") ? header : undefined;
  } catch {
    return undefined;
  }
}

/** Compares a header's typ as RFC 7515 §4.1.9 requires. */
export const hasType = ({ typ }: ProtectedHeaderParameters, type: string) =>
  isText(typ) && typ.toLowerCase().replace(/^application\//, "") === type;

/** Checks an access token's size and header, and returns the ID of its key. */
export function keyIdOf(token: string): string {
  if (!isText(token) || token.length > MAX_JWS_BYTES) throw invalid("it is not a string of at most 8 KiB");
  const header = readHeader(token, ["ES256", "RS256"]);
  if (!header) throw invalid("it is not a JWT signed with ES256 or RS256");
  if (!hasType(header, "at+jwt")) throw invalid("it is not an access token");
  if (!isText(header.kid) || header.kid === "") throw invalid("it names no key");
  if (header.crit !== undefined) throw invalid("it needs a header extension"); // RFC 7515 §4.1.11
  return header.kid;
}

/** Returns the payload if the key signed it. The key chooses the algorithm, and the token cannot (RFC 8725 §3.1). */
export async function verifySignature(token: string, { key, algorithm }: PublicKey): Promise<JsonObject> {
  const signed = await compactVerify(token, key, { algorithms: [algorithm] }).catch(() => {
    throw invalid("its signature is wrong");
  });
  const payload = parseObject(signed.payload);
  if (!payload) throw invalid("its claims are malformed");
  return payload;
}
