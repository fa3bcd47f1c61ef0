// Serves the routes of drivers_test.go twice: with the Express middleware, and with the wrapper for fetch handlers.
import express from "express";
import { createVerifier, getClaims } from "latchkey/verifier";

const [port, optionsByAPI] = process.argv.slice(1);

const routes = {
  "/any": {},
  "/scope": { scope: "orders:read" },
  "/permission": { permission: "post:write" },
  "/role": { role: "author" },
  "/orgs/:org": { org: (request) => request.url.split("/").pop(), orgPermission: "invoice:read" },
  "/mfa": { acr: "mfa" },
  "/recent": { maxAgeSeconds: 600 },
};

function describe({ payload, issuedAt, expiresAt, authTime, ...claims }) {
  const seconds = (date) => date && date / 1000;
  return { ...claims, issuedAt: seconds(issuedAt), expiresAt: seconds(expiresAt), authTime: seconds(authTime) };
}

const adapters = {
  express: (verifier, requirements) => [
    verifier.middleware(requirements),
    verifier.middleware(), // A second check of the request must not count as a replay of its DPoP proof.
    (request, response) => response.json(describe(getClaims(request))),
  ],
  fetch(verifier, requirements) {
    const handler = verifier.protect(requirements, (_, claims) => new Response(JSON.stringify(describe(claims))));
    return async ({ originalUrl, method, headersDistinct }, response) => {
      const headers = Object.entries(headersDistinct).flatMap(([name, values]) => values.map((value) => [name, value]));
      const answer = await handler(new Request(`http://localhost${originalUrl}`, { method, headers }));
      response.writeHead(answer.status, Object.fromEntries(answer.headers)).end(await answer.text());
    };
  },
};

const app = express();
for (const [api, options] of Object.entries(JSON.parse(optionsByAPI))) {
  const verifier = await createVerifier(options);
  for (const [name, adapt] of Object.entries(adapters)) {
    const router = express.Router();
    for (const [path, requirements] of Object.entries(routes)) router.get(path, adapt(verifier, requirements));
    router.get("/ready", (_, response) => response.status(verifier.isReady() ? 200 : 503).json({}));
    router.get("/metadata", (_, response) => response.json(verifier.resourceMetadata()));
    app.use(`/${name}/${api}`, router);
  }
}
app.listen(port, "127.0.0.1");
