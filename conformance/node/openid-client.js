// Signs in, refreshes and logs out with openid-client, as each kind of app would.
import { webcrypto } from "node:crypto";
import { setDefaultResultOrder } from "node:dns";
import { json } from "node:stream/consumers";
import * as client from "openid-client";
import { Visitor } from "./openid-visitor.js";

globalThis.crypto ??= webcrypto; // Debian 12 has Node 18, which lacks the global.
setDefaultResultOrder("ipv4first"); // The issuer says localhost, and the server listens on 127.0.0.1.

const { issuer, callback, secret, key, email, password } = await json(process.stdin);
const scope = "openid email";

async function byCode(config, visitor, buildUrl = client.buildAuthorizationUrl) {
  const checks = { pkceCodeVerifier: client.randomPKCECodeVerifier(), expectedNonce: client.randomNonce(), maxAge: 300 };
  const code_challenge = await client.calculatePKCECodeChallenge(checks.pkceCodeVerifier);
  const parameters = { redirect_uri: callback, scope, code_challenge, code_challenge_method: "S256", nonce: checks.expectedNonce, max_age: "300" };
  await visitor.open(await buildUrl(config, parameters));
  await visitor.submit({ identifier: email, password });
  return client.authorizationCodeGrant(config, await visitor.submit({ decision: "allow" }), checks);
}

const byPushedCode = (config, visitor) => byCode(config, visitor, client.buildAuthorizationUrlWithPAR);

async function byDevice(config, visitor) {
  const started = await client.initiateDeviceAuthorization(config, { scope });
  await visitor.open(new URL(started.verification_uri));
  await visitor.submit({ identifier: email, password });
  await visitor.submit({ user_code: started.user_code });
  await visitor.submit({ decision: "allow" });
  return client.pollDeviceAuthorizationGrant(config, started);
}

async function run(id, authentication, signIn) {
  const execute = [client.allowInsecureRequests, client.enableNonRepudiationChecks];
  const config = await client.discovery(new URL(issuer), id, undefined, authentication, { execute });
  const visitor = new Visitor(issuer);
  const first = await signIn(config, visitor);
  const second = await client.refreshTokenGrant(config, first.refresh_token);
  const user = await client.fetchUserInfo(config, second.access_token, first.claims().sub);
  if (signIn === byDevice) {
    await client.tokenRevocation(config, second.refresh_token);
  } else {
    const back = await visitor.open(client.buildEndSessionUrl(config, { id_token_hint: second.id_token, post_logout_redirect_uri: callback }));
    if (back?.href !== callback) throw new Error(`the logout led to ${back}`);
  }
  const { error } = await client.refreshTokenGrant(config, second.refresh_token).catch((refusal) => refusal);
  return { subject: first.claims().sub, refreshed: second.claims().sub, email: user.email, afterLogout: error };
}

const privateKey = await crypto.subtle.importKey("jwk", key, { name: "ECDSA", namedCurve: "P-256" }, false, ["sign"]);
console.log(
  JSON.stringify({
    secret: await run("web", client.ClientSecretBasic(secret), byCode),
    public: await run("public", client.None(), byCode),
    pushedWithKey: await run("keyed", client.PrivateKeyJwt({ key: privateKey, kid: key.kid }), byPushedCode),
    device: await run("tool", client.None(), byDevice),
  }),
);
