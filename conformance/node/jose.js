// Verifies access tokens as a Node resource server would, starting from the issuer's metadata.
import { webcrypto } from "node:crypto";
import { json } from "node:stream/consumers";
import { createRemoteJWKSet, errors, jwtVerify } from "jose";

globalThis.crypto ??= webcrypto; // Debian 12 has Node 18, which lacks the global.

const { discovery, audience, tokens } = await json(process.stdin);
const metadata = await (await fetch(discovery)).json();
// The test server listens on 127.0.0.1, but Node may resolve the issuer's "localhost" to ::1.
const keys = createRemoteJWKSet(new URL(new URL(metadata.jwks_uri).pathname, discovery));

async function judge(token) {
  try {
    const { payload, protectedHeader } = await jwtVerify(token, keys, {
      issuer: metadata.issuer,
      audience,
      typ: "at+jwt",
      requiredClaims: ["exp", "iat", "jti", "sub", "client_id"],
    });
    return { algorithm: protectedHeader.alg, subject: payload.sub };
  } catch (error) {
    if (!(error instanceof errors.JOSEError)) throw error;
    return { error: error.code };
  }
}

console.log(JSON.stringify(await Promise.all(tokens.map(judge))));
