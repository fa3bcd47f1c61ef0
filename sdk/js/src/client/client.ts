import { Api, readIssuer } from "./api.js";
import { hasCode } from "./error.js";
import {
  createPasskey, type CreationChallenge, type RequestChallenge, requirePasskeySupport, signWithPasskey,
} from "./passkeys.js";
import { beginRedirect, readCallback } from "./redirect.js";
import { Session } from "./session.js";
import { browserStore, memoryStore } from "./store.js";
import type { Login, Organization, OrganizationPage, Passkey, RegisteredUser, TotpEnrollment, User } from "./types.js";

export interface ClientOptions {
  /** The server's LATCHKEY_ISSUER. */
  issuer: string;
  /** The origins of your APIs, such as `https://api.example.com`. Only they and the issuer's origin get tokens. */
  apiOrigins?: string[];
  /**
   * Where the refresh token is kept.
   *
   * - `indexeddb`, the default in browsers: in a database that all tabs share.
   * - `cookie`: in an HttpOnly cookie. Tabs share only the access tokens and the user through IndexedDB.
   * - `memory`, the default elsewhere: in this client alone.
   */
  storage?: "indexeddb" | "cookie" | "memory";
}

/** One user's session. A method throws a LatchkeyError if Latchkey refuses the request or cannot be reached. */
export interface Client {
  /** Creates a user, and does not log in. */
  register(user: {
    name: string; username: string; email: string; password: string;
    locale?: string; acceptTerms?: boolean; altcha?: string;
  }): Promise<RegisteredUser>;
  /** After `MFA_REQUIRED`, call it again with `otp`: a code of the authenticator app, or a recovery code. */
  login(credentials: { identifier: string; password: string; otp?: string }): Promise<User>;
  /** Sends the browser to Latchkey's sign-in page. `returnTo` is the current page by default. */
  loginWithRedirect(options: { redirectUri: string; returnTo?: string }): Promise<void>;
  /** Call it on the page at `redirectUri`, and then go to `returnTo`. */
  handleRedirectCallback(): Promise<{ user: User; returnTo: string }>;
  /** Ends the session in every tab. If it throws, the user is still logged in. */
  logout(): Promise<void>;

  /** Returns the stored user without a request, or null if nobody is logged in. */
  getUser(): Promise<User | null>;
  /** Fetches the user from Latchkey, and updates the stored user. */
  me(): Promise<User>;
  /** Calls the listener when any tab logs in, logs out or finds the user changed. The result unsubscribes. */
  onChange(listener: (user: User | null) => void): () => void;

  /**
   * Is the global `fetch` with an access token, which is for `organization` if that is an ID or a slug. It refreshes
   * the token when needed. It throws a TypeError for an origin that is neither the issuer's nor in `apiOrigins`.
   */
  fetch(input: string | URL | Request, init?: RequestInit & { organization?: string }): Promise<Response>;
  /** Returns a current access token, for a transport other than `fetch`. */
  getAccessToken(options?: { organization?: string }): Promise<string>;
  listOrganizations(): Promise<Organization[]>;

  /** Starts to set up an authenticator app: with a logged-in user's password, or a refused login's token. */
  beginTotpEnrollment(proof: { password?: string; enrollmentToken?: string }): Promise<TotpEnrollment>;
  /** Finishes the set-up. With `enrollmentToken`, it also logs in. */
  confirmTotpEnrollment(proof: { otp: string; enrollmentToken?: string }): Promise<{ recovery_codes: string[] }>;

  /** Adds a passkey to the account. If the user cancels, it throws the browser's DOMException. */
  registerPasskey(options: { password?: string; name?: string }): Promise<Passkey>;
  loginWithPasskey(): Promise<User>;
}

export function createClient(options: ClientOptions): Client {
  const { issuer, origins, storage } = readOptions(options);
  const api = new Api(issuer, storage === "cookie");
  const store = storage === "memory" ? memoryStore() : browserStore(`latchkey ${issuer} ${storage}`);
  const session = new Session(api, store);
  const callAsUser = <T>(path: string, body?: object) => api.call<T>(path, body, (request) => session.send(request));
  const login = async (path: string, body: object) => (await session.start(path, body)).user;
  const getUser = async () => (await store.read())?.user ?? null;

  return {
    register: ({ acceptTerms, ...user }) => api.call("/api/auth/register", { ...user, accept_terms: acceptTerms }),
    login: ({ identifier, password, otp }) => login("/api/auth/login", { identifier, password, otp }),
    async loginWithRedirect({ redirectUri, returnTo = location.href }) {
      location.assign(await beginRedirect(issuer, redirectUri, returnTo));
    },
    async handleRedirectCallback() {
      const { code, verifier, returnTo } = readCallback(issuer);
      return { user: await login("/api/auth/exchange", { code, code_verifier: verifier }), returnTo };
    },
    logout: () => session.end(),

    getUser,
    async me() {
      const user = await callAsUser<User>("/api/auth/me").catch(async (error: unknown) => {
        // This route answers 404 for a deleted user. A refresh confirms that, and drops the tokens.
        if (hasCode(error, "NOT_FOUND")) await session.credential("", (await session.credential("")).accessToken);
        throw error;
      });
      await session.updateUser(user);
      return user;
    },
    onChange: (listener) => store.subscribe(() => void getUser().then(listener)),

    async fetch(input, { organization, ...init } = {}) {
      const request = new Request(input, init);
      const { origin } = new URL(request.url);
      if (!origins.includes(origin)) throw new TypeError(`${origin} gets no token, because it is not in apiOrigins`);
      return session.send(request, organization);
    },
    getAccessToken: async ({ organization = "" } = {}) => (await session.credential(organization)).accessToken,
    async listOrganizations() {
      const all: Organization[] = [];
      for (let query = ""; ;) {
        const page = await callAsUser<OrganizationPage>(`/api/orgs${query}`);
        all.push(...page.organizations);
        if (!page.next_cursor) return all;
        query = `?cursor=${encodeURIComponent(page.next_cursor)}`;
      }
    },

    beginTotpEnrollment: ({ password, enrollmentToken }) => enrollmentToken
      ? api.call("/api/auth/mfa/enroll", { enrollment_token: enrollmentToken })
      : callAsUser("/api/auth/mfa/totp", { password }),
    async confirmTotpEnrollment({ otp, enrollmentToken }) {
      type Codes = { recovery_codes: string[] };
      const { recovery_codes } = enrollmentToken
        ? await session.start<Login & Codes>("/api/auth/mfa/enroll/confirm", { enrollment_token: enrollmentToken, otp })
        : await callAsUser<Codes>("/api/auth/mfa/totp/confirm", { otp });
      return { recovery_codes };
    },

    async registerPasskey({ password, name }) {
      requirePasskeySupport();
      const challenge = await callAsUser<CreationChallenge>("/api/auth/passkeys/register/begin", { password, name });
      return callAsUser("/api/auth/passkeys/register/finish", await createPasskey(challenge));
    },
    async loginWithPasskey() {
      requirePasskeySupport();
      const challenge = await api.call<RequestChallenge>("/api/auth/passkeys/login/begin", {});
      return login("/api/auth/passkeys/login/finish", await signWithPasskey(challenge));
    },
  };
}

function readOptions(options: ClientOptions) {
  const defaultStorage = typeof indexedDB === "undefined" ? "memory" : "indexeddb";
  const { issuer: url, apiOrigins = [], storage = defaultStorage, ...unknown } = options;
  const [misspelt] = Object.keys(unknown);
  if (misspelt) throw new TypeError(`createClient: ${misspelt} is not an option`);
  const issuer = readIssuer("createClient", url);
  // A path would promise a limit that the client does not apply.
  if (!Array.isArray(apiOrigins) || !apiOrigins.every((origin) => /^https?:\/\/[^/@?#*]+\/?$/.test(origin))) {
    throw new TypeError("createClient: apiOrigins must list origins without a path, such as https://api.example.com");
  }
  if (!["indexeddb", "cookie", "memory"].includes(storage)) {
    throw new TypeError("createClient: storage must be indexeddb, cookie or memory");
  }
  const origins = [issuer, ...apiOrigins].map((location) => new URL(location).origin);
  return { issuer, origins, storage };
}
