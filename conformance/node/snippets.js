// Runs the single-page app from the docs, and sends its token to the API from the docs.
import { webcrypto } from "node:crypto";
import { setDefaultResultOrder } from "node:dns";
import { once } from "node:events";
import { json } from "node:stream/consumers";
import express from "express";
import { auth } from "express-oauth2-jwt-bearer";
import * as client from "openid-client";
import { Visitor } from "./openid-visitor.js";

globalThis.crypto ??= webcrypto;
setDefaultResultOrder("ipv4first");

const { issuer, email, password, spa, api } = await json(process.stdin);
const AsyncFunction = (async () => {}).constructor;

const location = {};
const page = await new AsyncFunction("client", "location", "sessionStorage", `${spa}; return { signIn, onReturn, refresh }`)(client, location, {});
const visitor = new Visitor(issuer);
await page.signIn();
await visitor.open(location.href);
await visitor.submit({ identifier: email, password });
location.href = await visitor.submit({ decision: "allow" });
const tokens = await page.refresh(await page.onReturn());

const app = express().set("env", "test");
new Function("app", "auth", api)(app, auth);
const server = app.get("/", (request, response) => response.send(request.auth.payload.sub)).listen(0, "127.0.0.1");
await once(server, "listening");
const call = async (headers) => {
  const answer = await fetch(`http://127.0.0.1:${server.address().port}/`, { headers });
  return answer.ok ? answer.text() : "refused";
};
const subject = await call({ authorization: `Bearer ${tokens.access_token}` });
console.log(JSON.stringify({ email: tokens.claims().email, subject, withoutToken: await call({}) }));
process.exit();
