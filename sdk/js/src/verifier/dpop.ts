// Checks DPoP proofs (RFC 9449).
import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import { calculateJwkThumbprint, compactVerify, EmbeddedJWK, type JWK } from "jose";
import { ProofError } from "./errors.js";
import { isObject, isText, type JsonObject, parseObject } from "./json.js";
import { hasType, MAX_JWS_BYTES, readHeader } from "./jws.js";
import { MIN_RSA_BITS, rsaBits } from "./keys.js";
import { PRUNE_EVERY_SECONDS } from "./revocations.js";
import { unixNow } from "./timing.js";

export const DPOP_ALGORITHMS = [
  "ES256", "ES384", "ES512", "EdDSA", "PS256", "PS384", "PS512", "RS256", "RS384", "RS512", "Ed25519",
];

/** How far in the past or future a proof's iat may be. */
const WINDOW_SECONDS = 60;
const MAX_JTI_BYTES = 256;
const MAX_RSA_BITS = 4096;
/** The length of a proof's ID. It is Go's too, so that both verifiers can share a store of used proofs. */
const ID_LENGTH = 22;
/** This is enough for over 3,000 proofs a second. */
const MAX_USED_PROOFS = 600_000;

/** A proof that is valid for its request. The caller must still check its key, and that it is not a replay. */
export interface Proof {
  thumbprint: string;
  id: string;
  keepUntil: Date;
}

const digest = (text: string) => createHash("sha256").update(text).digest("base64url");

/** Validates the DPoP header (RFC 9449 §4.3). The URL must be the public one, and never come from the Host header. */
export async function checkProof(header: string, method: string, url: string, accessToken: string): Promise<Proof> {
  if (!header) throw new ProofError("is missing");
  // Repeated headers arrive joined by commas.
  if (header.includes(",") || header.length > MAX_JWS_BYTES) {
    throw new ProofError("must be one header of at most 8 KiB");
  }
  const { claims: { jti, htm, htu, iat, ath }, thumbprint } = await verifyProof(header);
  if (!isText(jti) || !jti || Buffer.byteLength(jti) > MAX_JTI_BYTES) {
    throw new ProofError("needs a jti of at most 256 bytes");
  }
  if (htm !== method) throw new ProofError("has another method as its htm");
  const target = normalize(url);
  if (!target || !isText(htu) || normalize(htu) !== target) throw new ProofError("has another URL as its htu");
  if (typeof iat !== "number" || Math.abs(unixNow() - iat) > WINDOW_SECONDS) {
    throw new ProofError("needs an iat within a minute of the server's clock");
  }
  if (ath !== digest(accessToken)) throw new ProofError("needs the hash of the access token as its ath");
  return {
    thumbprint,
    id: digest(thumbprint + jti).slice(0, ID_LENGTH),
    keepUntil: new Date(1000 * (iat + 2 * WINDOW_SECONDS)),
  };
}

async function verifyProof(proof: string): Promise<{ claims: JsonObject; thumbprint: string }> {
  const header = readHeader(proof, DPOP_ALGORITHMS);
  const jwk: JWK | undefined = header?.jwk;
  if (!header || (jwk && (!isObject(jwk) || jwk.d !== undefined || jwk.kty === "oct"))) {
    throw new ProofError("must be a JWT with a supported alg and a public jwk");
  }
  if (!hasType(header, "dpop+jwt") || !jwk) throw new ProofError("needs the typ dpop+jwt and a jwk");
  if (jwk.kty === "RSA" && !hasAllowedSize(jwk)) {
    throw new ProofError("may have an RSA key only of 2,048 to 4,096 bits");
  }
  const { payload } = await compactVerify(proof, EmbeddedJWK, { algorithms: DPOP_ALGORITHMS }).catch(() => {
    throw new ProofError("is not signed by its jwk");
  });
  const claims = parseObject(payload);
  const thumbprint = await calculateJwkThumbprint(jwk).catch(() => undefined);
  if (!claims || !thumbprint) throw new ProofError("is malformed");
  return { claims, thumbprint };
}

function hasAllowedSize(jwk: JWK): boolean {
  try {
    const bits = rsaBits(jwk);
    return bits >= MIN_RSA_BITS && bits <= MAX_RSA_BITS;
  } catch {
    return false;
  }
}

/** Returns a URL's normal form (RFC 3986 §6.2) without its query and fragment, or undefined if it is invalid. */
function normalize(location: string): string | undefined {
  try {
    const { origin, pathname, username, password } = new URL(location);
    if (username || password || !/^https?:\/\//i.test(location)) return undefined;
    // An escaped slash or percent sign stays escaped, because it differs from the plain character.
    return origin + pathname.replace(/%([\da-f]{2})/gi, (escape, hex: string) =>
      /^2[5f]$/i.test(hex) ? escape.toUpperCase() : String.fromCharCode(parseInt(hex, 16)));
  } catch {
    return undefined;
  }
}

/** Returns the default for spendProof, which holds the IDs of used proofs in memory. */
export function newReplayCache(): (id: string, until: Date) => boolean {
  const used = new Map<string, number>();
  let prunedAt = 0;
  return (id, until) => {
    const now = unixNow();
    if (now - prunedAt >= PRUNE_EVERY_SECONDS) {
      prunedAt = now;
      for (const [old, keepUntil] of used) if (keepUntil < now) used.delete(old);
    }
    if (used.has(id)) return false;
    if (used.size >= MAX_USED_PROOFS) throw new Error("too many DPoP proofs are in use");
    used.set(id, until.getTime() / 1000);
    return true;
  };
}
