// Uses the client and the verifier as a Node program would.
import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import * as clientExports from "latchkey";
import { createAdminClient } from "latchkey/admin";
import * as verifierExports from "latchkey/verifier";
import { newReplayCache } from "./node_modules/latchkey/dist/verifier/dpop.js";

const { createClient } = clientExports;
const { createVerifier, getClaims } = verifierExports;
const [issuer, clientSecret, identifier, password, adminToken] = process.argv.slice(1);
const options = { issuer, audiences: [issuer], clientId: "api", clientSecret };

// A script that hangs fails here, and not at the end of the whole test run.
setTimeout(() => assert.fail("the script has not ended"), 120_000).unref();

// This records the client's refreshes, and can answer them in the server's place.
const realFetch = globalThis.fetch;
let refreshes = 0;
let answerRefresh;
globalThis.fetch = (request, init) => {
  if (!request.url?.endsWith("/refresh")) return realFetch(request, init);
  refreshes++;
  return (answerRefresh ?? realFetch)(request);
};

async function loggedIn(more) {
  const client = createClient({ issuer, ...more });
  await client.login({ identifier, password });
  return client;
}

/** Revokes the client's access token, and leaves its session alone. */
async function revokeAccessToken(client) {
  const headers = { Authorization: `Bearer ${await client.getAccessToken()}` };
  assert.equal((await realFetch(`${issuer}/api/auth/logout`, { method: "POST", headers })).status, 200);
}

async function serve(handler) {
  const server = createServer(handler).listen(0, "127.0.0.1").unref();
  server.keepAliveTimeout = 1;
  await once(server, "listening");
  return `http://127.0.0.1:${server.address().port}`;
}

async function until(holds) {
  while (!(await holds())) await sleep(10);
}

const steps = {
  "the exported names stay the same"() {
    assert.deepEqual(Object.keys(clientExports), ["LatchkeyError", "createClient"]);
    assert.deepEqual(Object.keys(verifierExports), ["VerificationError", "createVerifier", "getClaims"]);
  },

  async "a user registers, logs in and logs out"() {
    const client = createClient({ issuer });
    const seen = [];
    client.onChange((user) => seen.push(user?.username));
    const user = { name: "Ann", username: "ann", email: "ann@example.com", password };
    await assert.rejects(client.register({ ...user, email: "ann" }), (error) =>
      error.code === "VALIDATION_ERROR" && error.status === 400 && "email" in error.fields);
    await client.register(user);
    await assert.rejects(client.login({ identifier: "ann", password: "wrong" }), { code: "UNAUTHORIZED" });
    await client.login({ identifier: "ann", password });
    assert.equal((await client.me()).email, user.email);
    const headers = { Authorization: `Bearer ${await client.getAccessToken()}` };
    await client.logout();
    await assert.rejects(client.me(), { code: "LOGIN_REQUIRED" });
    assert.equal((await realFetch(`${issuer}/api/auth/me`, { headers })).status, 401);
    assert.deepEqual(seen, ["ann", undefined]);
  },

  async "parallel requests share one refresh, and a body is sent again"() {
    const client = await loggedIn();
    await revokeAccessToken(client);
    refreshes = 0;
    const rename = client.fetch(`${issuer}/api/auth/me`, { method: "PATCH", body: '{"name":"Renamed"}' });
    await Promise.all([rename, client.me(), client.me(), client.listOrganizations()]);
    assert.equal(refreshes, 1);
    await client.me();
    assert.equal((await client.getUser()).name, "Renamed");
  },

  async "only Latchkey's refusal of the refresh token ends the session"() {
    const client = await loggedIn();
    await revokeAccessToken(client);
    const refusal = (status, code) => async () => new Response(
      JSON.stringify({ success: false, error: { code, message: "No" } }), { status, headers: { "Retry-After": "7" } },
    );
    for (const [answer, error] of [
      [refusal(503, "SERVICE_UNAVAILABLE"), { code: "SERVICE_UNAVAILABLE", retryAfterSeconds: 7 }],
      [refusal(429, "RATE_LIMIT_EXCEEDED"), { code: "RATE_LIMIT_EXCEEDED" }],
      [async () => new Response("<h1>A proxy</h1>", { status: 401 }), { code: "UNEXPECTED_RESPONSE" }],
      [async () => new Response("<h1>A captive portal</h1>"), { code: "UNEXPECTED_RESPONSE" }],
      [() => Promise.reject(new TypeError("fetch failed")), { code: "NETWORK_ERROR" }],
    ]) {
      answerRefresh = answer;
      await assert.rejects(client.me(), error);
    }
    answerRefresh = undefined;
    await client.me();

    await (await loggedIn()).fetch(`${issuer}/api/auth/sessions`, { method: "DELETE" });
    await assert.rejects(client.me(), { code: "LOGIN_REQUIRED" });
    assert.equal(await client.getUser(), null);
  },

  async "a token is replaced before it expires, and is still used if that fails"() {
    const client = await loggedIn();
    const first = await client.getAccessToken();
    const realNow = Date.now;
    const expiresAt = JSON.parse(Buffer.from(first.split(".")[1], "base64url")).exp * 1000;
    Date.now = () => expiresAt - 25_000;
    answerRefresh = () => Promise.reject(new TypeError("fetch failed"));
    assert.equal(await client.getAccessToken(), first);
    answerRefresh = undefined;
    assert.notEqual(await client.getAccessToken(), first);
    Date.now = realNow;
  },

  async "an organisation's refusal leaves the session alone"() {
    const client = await loggedIn();
    assert.deepEqual((await client.listOrganizations()).map(({ slug }) => slug).sort(), ["acme", "globex"]);
    await assert.rejects(client.getAccessToken({ organization: "initech" }), { code: "FORBIDDEN" });
    await assert.rejects(client.getAccessToken({ organization: "globex" }), { code: /^MFA_/ });
    const verifier = await createVerifier(options);
    assert.equal((await verifier.verify(await client.getAccessToken({ organization: "acme" }))).org.slug, "acme");
    assert.equal((await verifier.verify(await client.getAccessToken())).org, undefined);
    verifier.close();
    await assert.rejects(verifier.verify(await client.getAccessToken()), { code: "unavailable" });
  },

  async "a hook's denial of a refresh has its words, and leaves the session alone"() {
    const [client, leaving] = [await loggedIn(), await loggedIn()];
    const url = await serve((_, response) => {
      response.setHeader("Content-Type", "application/json").end('{"deny":"Your trial has ended"}');
    });
    const admin = createAdminClient({ issuer, getAccessToken: () => adminToken });
    await admin.request("POST /api/admin/hooks", { body: { id: "trial", on: "token", url } });
    // The server caches its hooks for a second, and on a busy machine the hook's answer can come too late.
    const realNow = Date.now;
    let [now, error] = [realNow()];
    Date.now = () => now;
    const refresh = async () => {
      now += 24 * 3600_000;
      return (error = await client.getAccessToken().then(() => undefined, (error) => error));
    };
    await until(async () => (await refresh()) && error.status !== 503);
    assert.deepEqual([error.code, error.status, error.message], ["FORBIDDEN", 403, "Your trial has ended"]);
    assert.equal((await client.getUser()).email, identifier);
    await leaving.logout();
    await admin.request("DELETE /api/admin/hooks/{id}", { path: { id: "trial" } });
    await until(async () => !(await refresh()));
    await client.me();
    Date.now = realNow;
  },

  async "old revocations make room for new ones, and a revoked key stays revoked"() {
    const token = await (await loggedIn()).getAccessToken();
    const { kid } = JSON.parse(Buffer.from(token.split(".")[0], "base64url"));
    const [realNow, exp] = [Date.now, Math.floor(Date.now() / 1000)];
    let entries = [{ kind: "key", id: kid, exp }, { kind: "session", id: "old", exp }];
    let polls = 0;
    const verifier = await createVerifier({
      ...options, maxRevocations: 2, leewaySeconds: 60, logger: { warn() {}, info() {} },
      async fetch(url, init) {
        if (!url.includes("/revocations")) return realFetch(url, init);
        return new Response(JSON.stringify({ entries, cursor: String(++polls) }));
      },
    });
    entries = [{ kind: "session", id: "new", exp: exp + 900 }];
    await until(() => !verifier.isReady());

    // The entry must outlast its tokens by the feed's minute and the leeway. The verifier prunes after each poll.
    const pollsBefore = polls;
    Date.now = () => 1000 * (exp + 120);
    await until(() => polls >= pollsBefore + 3);
    assert.equal(verifier.isReady(), false);
    Date.now = () => 1000 * (exp + 180);
    await until(() => verifier.isReady());
    Date.now = realNow;
    await assert.rejects(verifier.verify(token), { code: "revoked" });
    verifier.close();
  },

  // Filling the cache through a verifier would take minutes of signing.
  "a full replay cache refuses new proofs, and forgets none early"() {
    const [realNow, start] = [Date.now, Date.now()];
    Date.now = () => start;
    const spend = newReplayCache();
    const [soon, later] = [new Date(start + 30_000), new Date(start + 180_000)];
    assert.equal(spend("short", soon), true);
    for (let i = 1; i < 600_000; i++) spend(String(i), later);
    assert.throws(() => spend("new", later), /too many/);
    assert.equal(spend("short", soon), false);
    Date.now = () => start + 60_000;
    assert.deepEqual([spend("new", later), spend("1", later)], [true, false]);
    Date.now = realNow;
  },

  async "no token reaches another origin"() {
    const seen = [];
    const stranger = await serve((request, response) => {
      seen.push(request.headers.authorization);
      response.end();
    });
    const api = await serve((_, response) => response.writeHead(307, { Location: stranger }).end());
    const client = await loggedIn({ apiOrigins: [api] });
    await assert.rejects(client.fetch(stranger), /not in apiOrigins/);
    await assert.rejects(client.fetch(new Request(stranger)), /not in apiOrigins/);
    await assert.rejects(createClient({ issuer: api }).login({ identifier, password }), { code: "NETWORK_ERROR" });
    await client.fetch(api);
    assert.deepEqual(seen, [undefined]);
  },

  async "a request is not sent again in another user's name"() {
    let requests = 0;
    const api = await serve(async (_, response) => {
      requests++;
      await client.login({ identifier: "ann", password });
      response.writeHead(401).end();
    });
    const client = await loggedIn({ apiOrigins: [api] });
    await assert.rejects(client.fetch(api), { code: "LOGIN_REQUIRED" });
    assert.equal(requests, 1);
  },

  async "a logout ends the session even if Latchkey no longer accepts the access token"() {
    const client = await loggedIn();
    const headers = { Authorization: `Bearer ${await client.getAccessToken()}` };
    const recording = globalThis.fetch;
    globalThis.fetch = (request) => {
      globalThis.fetch = recording;
      request.headers.set("Authorization", "Bearer signed.by.a-removed-key");
      return realFetch(request);
    };
    await client.logout();
    assert.equal((await realFetch(`${issuer}/api/auth/me`, { headers })).status, 401);
  },

  async "a mistake in the options or the requirements throws"() {
    assert.throws(() => createClient({ issuer, apiOrigins: ["https://api.test/v1"] }), /without a path/);
    assert.throws(() => createClient({ issuer, storage: "cookie" }), /only in a browser/);
    await assert.rejects(createVerifier({ issuer, audience: issuer }), /audience is not an option/);
    await assert.rejects(createVerifier({ ...options, audiences: issuer }), /audiences must be a list/);
    await assert.rejects(createVerifier({ ...options, clientSecret: undefined }), /set together/);
    await assert.rejects(createVerifier({ ...options, clientSecret: "wrong" }), /check clientId and clientSecret/);
    await assert.rejects(createVerifier({ issuer, audiences: [issuer], apiKeys: true }), /apiKeys needs/);
    await assert.rejects(createVerifier({ ...options, apiKeys: "false" }), /true or false/);
    const bound = { ...options, resource: issuer, requireDPoP: true };
    await assert.rejects(createVerifier({ ...bound, apiKeys: true }), /no proof/);
    // This verifier stays open. Its short polls let the process end soon.
    const verifier = await createVerifier({ ...options, maxStalenessSeconds: 5 });
    for (const requirements of [
      "orders:read", { scopes: "a" }, { scope: "a b" }, { scope: [] }, { role: undefined }, { org: "acme" },
      { maxAgeSeconds: 0 },
    ]) {
      assert.throws(() => verifier.middleware(requirements), TypeError);
    }
    assert.throws(() => getClaims({}), /has not passed/);
    await assert.rejects(verifier.verify(undefined), { code: "invalid" });
  },
};

for (const [name, step] of Object.entries(steps)) {
  console.log(name);
  await step();
}
console.log("all steps passed");
