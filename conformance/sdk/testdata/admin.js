// Uses the admin client as a back end's job would.
import assert from "node:assert/strict";
import { createClient, LatchkeyError } from "latchkey";
import * as adminExports from "latchkey/admin";

const { createAdminClient } = adminExports;
const [issuer, clientSecret, workloadJwt, identifier, password] = process.argv.slice(1);
const options = { issuer, clientId: "job", clientSecret };

// A script that hangs fails here, and not at the end of the whole test run.
setTimeout(() => assert.fail("the script has not ended"), 120_000).unref();

// This records the requests, and can answer those for a path in the server's place.
const realFetch = globalThis.fetch;
let sent, answers, lastToken;
globalThis.fetch = (request) => {
  const { pathname } = new URL(request.url);
  sent.push(pathname);
  lastToken = request.headers.get("Authorization")?.split(" ")[1];
  return (answers[pathname] ?? realFetch)(request);
};
const [TOKEN, USERS] = ["/oauth2/token", "/api/admin/users"];
const listUsers = (admin) => admin.request("GET /api/admin/users");
const networkFailure = () => Promise.reject(new TypeError("fetch failed"));

const steps = {
  "the exported names stay the same"() {
    assert.deepEqual(Object.keys(adminExports), ["LatchkeyError", "createAdminClient"]);
    assert.equal(adminExports.LatchkeyError, LatchkeyError);
  },

  async "a job creates, changes, finds and deletes a user"() {
    const admin = createAdminClient(options);
    const body = { name: "Bo", email: "bo+job@example.com", no_password: true, attributes: { old: "1" } };
    const { data: { id } } = await admin.request("POST /api/admin/users", { body });
    const attributes = { old: null, plan: "a&b c" };
    await admin.request("PATCH /api/admin/users/{id}", { path: { id }, body: { attributes } });
    for (const query of [{ external_id: undefined }, { attr: null }]) {
      await assert.rejects(admin.request("GET /api/admin/users", { query }), /has no value/);
    }
    const found = await admin.request("GET /api/admin/users", { query: { attr: "plan=a&b c", cursor: undefined } });
    assert.deepEqual(found.data.users.map((user) => [user.id, user.attributes]), [[id, { plan: "a&b c" }]]);
    await admin.request("DELETE /api/admin/users/{id}", { path: { id } });
    await assert.rejects(admin.request("GET /api/admin/users/{id}", { path: { id } }), { code: "NOT_FOUND" });
    assert.equal(sent.filter((path) => path === TOKEN).length, 1);
  },

  async "an error has the server's code"() {
    const admin = createAdminClient(options);
    await assert.rejects(admin.request("POST /api/admin/users", { body: { name: "Bo", email: "bo" } }), (error) =>
      error instanceof LatchkeyError && error.code === "VALIDATION_ERROR" && "email" in error.fields);
    await assert.rejects(admin.request("GET /api/admin/clients"), { code: "FORBIDDEN", status: 403 });
    const refused = { name: "LatchkeyError", code: "invalid_client", status: 401 };
    await assert.rejects(listUsers(createAdminClient({ ...options, clientSecret: "wrong" })), refused);
    answers[TOKEN] = answers[USERS] = async () => new Response("<h1>A proxy</h1>");
    await assert.rejects(listUsers(admin), { code: "UNEXPECTED_RESPONSE" });
    await assert.rejects(listUsers(createAdminClient(options)), { code: "UNEXPECTED_RESPONSE" });
  },

  async "requests share a token, also after it is revoked"() {
    const admin = createAdminClient(options);
    await Promise.all([admin, admin, admin].map(listUsers));
    const body = new URLSearchParams({ token: lastToken, client_id: "job", client_secret: clientSecret });
    assert.equal((await realFetch(`${issuer}/oauth2/revoke`, { method: "POST", body })).status, 200);
    const cy = { name: "Cy", email: "cy@example.com", no_password: true };
    const create = admin.request("POST /api/admin/users", { body: cy });
    await Promise.all([create, listUsers(admin), listUsers(admin)]);
    assert.equal((await create).data.name, "Cy");
    assert.equal(sent.filter((path) => path === TOKEN).length, 2);
  },

  async "a request is sent again only once, and only after a 401"() {
    const admin = createAdminClient(options);
    answers[USERS] = (request) => realFetch(request, { headers: { Authorization: "Bearer wrong" } });
    await assert.rejects(listUsers(admin), { code: "UNAUTHORIZED" });
    answers[USERS] = networkFailure;
    await assert.rejects(listUsers(admin), { code: "NETWORK_ERROR" });
    assert.deepEqual(sent, [TOKEN, USERS, TOKEN, USERS, USERS]);
  },

  async "a token is replaced before it expires, and is still used if that fails"() {
    const admin = createAdminClient(options);
    const [realNow, start] = [Date.now, Date.now()];
    Date.now = () => start;
    await listUsers(admin);
    const first = lastToken;
    const { iat, exp } = JSON.parse(Buffer.from(first.split(".")[1], "base64url"));
    const expiresAt = start + 1000 * (exp - iat);
    answers[TOKEN] = networkFailure;
    Date.now = () => expiresAt;
    await assert.rejects(listUsers(admin), { code: "NETWORK_ERROR" });
    Date.now = () => expiresAt - 15_000;
    await listUsers(admin);
    assert.equal(lastToken, first);
    answers = {};
    await listUsers(admin);
    assert.notEqual(lastToken, first);
    Date.now = realNow;
  },

  async "a workload needs no secret"() {
    const failure = new Error("the platform is down");
    const results = [() => Promise.reject(failure), () => `${workloadJwt}\n`];
    const admin = createAdminClient({ issuer, clientId: "pod", getClientAssertion: () => results.shift()() });
    await assert.rejects(listUsers(admin), (error) => error === failure);
    await Promise.all([admin, admin].map(listUsers));
    assert.deepEqual(sent, [TOKEN, USERS, USERS]);
  },

  async "a function supplies a user's token"() {
    const auth = createClient({ issuer });
    await auth.login({ identifier, password });
    await createAdminClient({ issuer, getAccessToken: auth.getAccessToken }).request("GET /api/admin/clients");
    const tokens = ["stale", await auth.getAccessToken()];
    await listUsers(createAdminClient({ issuer, getAccessToken: () => tokens.shift() }));
    sent = [];
    await assert.rejects(listUsers(createAdminClient({ issuer, getAccessToken: () => "stale" })), { status: 401 });
    await assert.rejects(listUsers(createAdminClient({ issuer, getAccessToken: () => "a\nb" })), /must return a token/);
    assert.deepEqual(sent, [USERS]);
  },

  async "a path parameter cannot select another route"() {
    const admin = createAdminClient(options);
    for (const sid of ["", ".", "..", undefined, null, {}]) {
      const request = admin.request("DELETE /api/admin/users/{id}/sessions/{sid}", { path: { id: 1, sid } });
      await assert.rejects(request, /path.sid must be/);
    }
    await assert.rejects(admin.request("GET /api/admin/../auth/me"), /must have the form/);
    await assert.rejects(admin.request("GET /api/admin/users", { search: "bo" }), /search is not one of/);
    assert.deepEqual(sent, []);
    await assert.rejects(admin.request("GET /api/admin/users/{id}", { path: { id: "1/sessions?" } }), LatchkeyError);
    assert.deepEqual(sent, [TOKEN, `${USERS}/1%2Fsessions%3F`]);
  },

  "a mistake in the options throws"() {
    assert.throws(() => createAdminClient({ ...options, secret: "" }), /secret is not an option/);
    assert.throws(() => createAdminClient({ ...options, issuer: "localhost" }), /issuer must be/);
    for (const change of [{ clientSecret: undefined }, { clientId: "" }, { getAccessToken: () => "token" }]) {
      assert.throws(() => createAdminClient({ ...options, ...change }), /give clientId with/);
    }
  },
};

for (const [name, step] of Object.entries(steps)) {
  console.log(name);
  [sent, answers] = [[], {}];
  await step();
}
console.log("all steps passed");
