// Calls a tool through the MCP SDK, which is given only the server's URL. Then refreshes the token, and logs out.
import { webcrypto } from "node:crypto";
import { setDefaultResultOrder } from "node:dns";
import { json } from "node:stream/consumers";
import { setTimeout } from "node:timers/promises";
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StreamableHTTPClientTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";
import { Visitor } from "./openid-visitor.js";

globalThis.crypto ??= webcrypto; // Debian 12 has Node 18, which lacks the global.
setDefaultResultOrder("ipv4first"); // The issuer says localhost, and the server listens on 127.0.0.1.

const { url, document, email, password } = await json(process.stdin);
const redirectUrl = "http://127.0.0.1:49152/callback";
const kept = { prompts: [] };
const authProvider = {
  redirectUrl,
  clientMetadataUrl: document || undefined,
  clientMetadata: {
    client_name: "Agent",
    redirect_uris: [redirectUrl],
    grant_types: ["authorization_code", "refresh_token"],
    response_types: ["code"],
    token_endpoint_auth_method: "none",
  },
  clientInformation: () => kept.client,
  saveClientInformation: (client) => void (kept.client = client),
  tokens: () => kept.tokens,
  saveTokens: (tokens) => void (kept.tokens = tokens),
  codeVerifier: () => kept.verifier,
  saveCodeVerifier: (verifier) => void (kept.verifier = verifier),
  invalidateCredentials: () => void (kept.tokens = undefined),
  redirectToAuthorization: (prompt) => void kept.prompts.push(prompt),
};

const client = new Client({ name: "agent", version: "1.0.0" });
const newTransport = () => new StreamableHTTPClientTransport(new URL(url), { authProvider });
const whoami = async () => (await client.callTool({ name: "whoami", arguments: {} })).content[0].text;

const first = newTransport();
await client.connect(first).catch((error) => {
  if (kept.prompts.length === 0) throw error;
});
const visitor = new Visitor(kept.prompts[0]);
await visitor.open(kept.prompts[0]);
await visitor.submit({ identifier: email, password });
await first.finishAuth((await visitor.submit({ decision: "allow" })).searchParams.get("code"));
await client.connect(newTransport());
const answers = [await whoami()];

const before = kept.tokens.refresh_token;
kept.tokens.access_token = "expired";
answers.push(await whoami());
const result = { answers, refreshed: kept.tokens.refresh_token !== before, signIns: kept.prompts.length };

await visitor.open(new URL("/oauth2/logout", kept.prompts[0]));
await visitor.submit();
for (let tries = 0; tries < 200 && !result.stopped; tries++) {
  await whoami().catch((error) => (result.stopped = error.constructor.name));
  await setTimeout(50); // The server hears of it through the feed.
}
await client.close();
console.log(JSON.stringify(result));
