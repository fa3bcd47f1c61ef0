// Runs oidc-provider with one client and its development pages, which accept any name and password.
import { setDefaultResultOrder } from "node:dns";
import Provider from "oidc-provider";

setDefaultResultOrder("ipv4first"); // Latchkey's issuer says localhost, and it listens on 127.0.0.1.

const [address, secret, upstreamURL] = process.argv.slice(2);
const provider = new Provider(`http://${address}`, {
  clients: [
    {
      client_id: "latchkey",
      client_secret: secret,
      redirect_uris: [`${upstreamURL}/callback`],
      grant_types: ["authorization_code", "refresh_token"],
    },
  ],
  claims: { email: ["email", "email_verified"], profile: ["name"], groups: ["groups"] },
  findAccount: (_, sub) =>
    removed.has(sub)
      ? undefined
      : {
          accountId: sub,
          claims: () => ({ sub, email: `${sub}@example.com`, email_verified: true, name: sub, groups: ["ops"] }),
        },
});

const removed = new Set();
provider.use(async (ctx, next) => {
  if (ctx.path === "/remove") {
    removed.add(ctx.query.sub);
    ctx.body = "Removed";
  } else if (ctx.path === "/favicon.ico") {
    ctx.status = 204;
  } else {
    await next();
    // The development pages would load a font from the internet.
    if (typeof ctx.body === "string") ctx.body = ctx.body.replace(/@import url\(.*?\);/g, "");
  }
});

const [host, port] = address.split(":");
provider.listen(port, host);
