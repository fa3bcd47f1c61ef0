// Shared notes, with a workspace for each of Latchkey's organisations. docs/multi-tenant.md shows how to run it.
import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import express from "express";
import { createVerifier, getClaims } from "latchkey/verifier";

/** @typedef {{ text: string, author: string }} Note */

const issuer = process.env.NOTES_ISSUER ?? "http://localhost:8080";
const port = Number(process.env.PORT ?? 3000);
const clientSecret = process.env.NOTES_CLIENT_SECRET;
if (!clientSecret) throw new Error("Set NOTES_CLIENT_SECRET to the value that `latchkey apply` was given.");

const MAX_NOTE_LENGTH = 1000;
const MAX_NOTES = 1000;

// The tokens of the JSON API are for LATCHKEY_AUDIENCE, which is the issuer by default.
const verifier = await createVerifier({ issuer, audiences: [issuer], clientId: "notes", clientSecret });
/** @type {Map<string, Note[]>} The key is the organisation's ID, because a slug can pass to another organisation. */
const notesByOrg = new Map();

/** @param {express.Request} request */
function workspaceOf(request) {
  const { org } = getClaims(request);
  if (!org) throw new Error("The route does not require an organisation");
  return { id: org.id, notes: notesByOrg.get(org.id) ?? [], canWrite: org.permissions.includes("notes:write") };
}

const inWorkspace = verifier.middleware({ org: (request) => request.params.slug });
const mayWrite = verifier.middleware({ orgPermission: "notes:write" });
const app = express();

app.get("/api/workspaces/:slug/notes", inWorkspace, (request, response) => {
  response.set("Cache-Control", "no-store").json(workspaceOf(request));
});

app.post("/api/workspaces/:slug/notes", inWorkspace, mayWrite, express.json({ limit: "16kb" }), (request, response) => {
  const { id, notes } = workspaceOf(request);
  const text = typeof request.body?.text === "string" ? request.body.text.trim() : "";
  if (!text || text.length > MAX_NOTE_LENGTH) {
    response.status(400).json({ message: `A note has 1 to ${MAX_NOTE_LENGTH} characters.` });
  } else if (notes.length >= MAX_NOTES) {
    response.status(409).json({ message: "This workspace is full." });
  } else {
    notesByOrg.set(id, [...notes, { text, author: getClaims(request).email ?? "" }]);
    response.status(204).end();
  }
});

// The rest serves the page. An app with a bundler would not need the import map, or the route /latchkey.
const page = readFileSync(new URL("index.html", import.meta.url), "utf8");
const importMap = /<script type="importmap">(.*?)<\/script>/s.exec(page)?.[1] ?? "";
// Any script on the page could read the user's tokens, so only the app's own scripts may run.
const contentSecurityPolicy = [
  "default-src 'none'",
  `script-src 'self' 'sha256-${createHash("sha256").update(importMap).digest("base64")}'`,
  `connect-src 'self' ${new URL(issuer).origin}`,
  "base-uri 'none'",
  "frame-ancestors 'none'",
].join("; ");

app.get(["/", "/callback", "/w/:slug"], (_, response) => {
  response.set({ "Content-Security-Policy": contentSecurityPolicy, "Referrer-Policy": "same-origin" }).send(page);
});
app.get("/settings.json", (_, response) => void response.json({ issuer }));
app.use("/latchkey", express.static(fileURLToPath(new URL(".", import.meta.resolve("latchkey")))));
app.use(express.static(fileURLToPath(new URL("public", import.meta.url))));

app.listen(port, "127.0.0.1", (error) => {
  if (error) throw error;
  console.log(`Notes is running at http://localhost:${port}`);
});
