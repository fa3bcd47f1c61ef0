// Runs an Express app that signs users in with one library, configured only from the output of `client create`.
// /login starts the sign-in, and / responds with the user's email address.
import { setDefaultResultOrder } from "node:dns";
import express from "express";

setDefaultResultOrder("ipv4first"); // The issuer says localhost, and the server listens on 127.0.0.1.

const [library, address] = process.argv.slice(2);
const printed = JSON.parse(process.env.CLIENT);
const secret = "only this app's cookies are sealed with this";
const app = express();

const libraries = {
  async "passport-openidconnect"() {
    const { default: session } = await import("express-session");
    const { default: passport } = await import("passport");
    const { default: Strategy } = await import("passport-openidconnect");
    const options = {
      issuer: printed.issuer,
      authorizationURL: printed.authorization_endpoint,
      tokenURL: printed.token_endpoint,
      userInfoURL: printed.userinfo_endpoint,
      clientID: printed.client_id,
      clientSecret: printed.client_secret,
      callbackURL: printed.redirect_uris[0],
      scope: printed.scopes.filter((scope) => scope !== "openid"), // which it adds
    };
    passport.use(new Strategy(options, (_issuer, profile, done) => done(null, profile)));
    passport.serializeUser((user, done) => done(null, user));
    passport.deserializeUser((user, done) => done(null, user));
    app.use(session({ secret, resave: false, saveUninitialized: false }), passport.session());
    app.get("/login", passport.authenticate("openidconnect"));
    app.get("/callback", passport.authenticate("openidconnect", { successRedirect: "/" }));
    app.get("/", (request, response) => response.send(request.user?.emails[0].value));
  },

  async "express-openid-connect"() {
    const { default: { auth } } = await import("express-openid-connect");
    app.use(auth({ issuerBaseURL: printed.issuer, baseURL: `http://${address}`, clientID: printed.client_id, clientSecret: printed.client_secret, secret }));
    app.get("/", (request, response) => response.send(request.oidc.user.email));
  },

  async "@auth/express"() {
    const { ExpressAuth, getSession } = await import("@auth/express");
    const provider = { id: "latchkey", name: "Latchkey", type: "oidc", issuer: printed.issuer, clientId: printed.client_id, clientSecret: printed.client_secret };
    const config = { providers: [provider], secret };
    app.use("/auth", ExpressAuth(config));
    app.get("/login", (_request, response) => response.redirect("/auth/signin?callbackUrl=/"));
    app.get("/", async (request, response) => response.send((await getSession(request, config))?.user.email));
  },
};

await libraries[library]();
const [host, port] = address.split(":");
app.listen(port, host);
