// Runs oidc-provider for the benchmark: JWT access tokens, rotating refresh tokens, and all state in memory.
import { generateKeyPairSync, randomUUID } from "node:crypto";
import { createRequire } from "node:module";
import { pathToFileURL } from "node:url";

const installed = createRequire(new URL("../conformance/node/", import.meta.url)).resolve("oidc-provider");
const { default: Provider } = await import(pathToFileURL(installed));

const [address, callback] = process.argv.slice(2);
const api = "https://api.bench.test";

// The built-in store keeps only 1,000 entries, and gets slower each time a grant is refreshed.
const entries = new Map();
const sessionsByUid = new Map();
const keysByGrant = new Map();

class Store {
  constructor(model) {
    this.model = model;
  }
  async upsert(id, payload) {
    const key = `${this.model}:${id}`;
    entries.set(key, payload);
    if (this.model === "Session") sessionsByUid.set(payload.uid, id);
    if (payload.grantId) {
      if (!keysByGrant.has(payload.grantId)) keysByGrant.set(payload.grantId, []);
      keysByGrant.get(payload.grantId).push(key);
    }
  }
  async find(id) {
    return entries.get(`${this.model}:${id}`);
  }
  async findByUid(uid) {
    return this.find(sessionsByUid.get(uid));
  }
  async consume(id) {
    (await this.find(id)).consumed = Math.floor(Date.now() / 1000);
  }
  async destroy(id) {
    entries.delete(`${this.model}:${id}`);
  }
  async revokeByGrantId(id) {
    keysByGrant.get(id)?.forEach((key) => entries.delete(key));
    keysByGrant.delete(id);
  }
}

const newKey = (type, options) => generateKeyPairSync(type, options).privateKey.export({ format: "jwk" });

const provider = new Provider(`http://${address}`, {
  adapter: Store,
  clients: ["ES256", "RS256"].map((algorithm) => ({
    client_id: algorithm,
    client_secret: process.env.CLIENT_SECRET,
    redirect_uris: [callback],
    grant_types: ["authorization_code", "refresh_token", "client_credentials"],
    id_token_signed_response_alg: algorithm,
  })),
  jwks: { keys: [newKey("ec", { namedCurve: "P-256" }), newKey("rsa", { modulusLength: 2048 })] },
  cookies: { keys: [randomUUID()] },
  routes: { authorization: "/oauth2/authorize", token: "/oauth2/token", revocation: "/oauth2/revoke" },
  claims: { email: ["email"], profile: ["name"] },
  findAccount: (_, sub) => ({ accountId: sub, claims: () => ({ sub, email: sub, name: sub }) }),
  issueRefreshToken: () => true,
  rotateRefreshToken: true,
  features: {
    devInteractions: { enabled: false },
    clientCredentials: { enabled: true },
    revocation: { enabled: true },
    resourceIndicators: {
      defaultResource: () => api,
      useGrantedResource: () => true,
      getResourceServerInfo: () => ({ scope: "read", accessTokenFormat: "jwt", jwt: { sign: { alg: "ES256" } } }),
    },
  },
});

// Signs in the user named in the X-User header, and grants all scopes.
provider.use(async (ctx, next) => {
  if (!ctx.path.startsWith("/interaction/")) return next();
  const { params } = await provider.interactionDetails(ctx.req, ctx.res);
  const accountId = ctx.get("X-User");
  const grant = new provider.Grant({ accountId, clientId: params.client_id });
  grant.addOIDCScope("openid profile email");
  grant.addResourceScope(api, "read");
  const result = { login: { accountId }, consent: { grantId: await grant.save() } };
  ctx.redirect(await provider.interactionResult(ctx.req, ctx.res, result));
});

const [host, port] = address.split(":");
provider.listen(port, host);
