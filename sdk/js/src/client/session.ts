import { type Api, sendWithToken } from "./api.js";
import { hasCode, isOutage, LatchkeyError } from "./error.js";
import { lifetimeOf } from "./lifetime.js";
import type { AccessToken, Store, StoredSession } from "./store.js";
import type { Login, Tokens, User } from "./types.js";

const MAX_ACCESS_TOKENS = 20;

interface Credential {
  accessToken: string;
  userId: number;
}

/** Starts, refreshes and ends the session. A refresh token works only once, so every change holds the store's lock. */
export class Session {
  /** Callers in this tab share a refresh, and so also its failure. */
  readonly #refreshes = new Map<string, Promise<Credential>>();

  constructor(private readonly api: Api, private readonly store: Store) {}

  /** Calls a route that logs in. It holds the lock, or a slower refresh could overwrite the new cookie. */
  start<T extends Login>(path: string, body: object): Promise<T> {
    return this.store.withLock(async () => {
      const sentAt = Date.now();
      const login = await this.api.call<T>(path, { ...body, cookie: this.api.cookie });
      await this.#change({
        user: login.user, refreshToken: login.refresh_token, accessTokens: [accessTokenOf(login, "", sentAt)],
      });
      return login;
    });
  }

  /** Keeps the tokens if the server cannot confirm the logout, because only they can end the session later. */
  end(): Promise<void> {
    const logout = ({ refreshToken, accessTokens: [newest] }: StoredSession) => this.api.call(
      "/api/auth/logout", { refresh_token: refreshToken }, (request) => sendWithToken(request, newest.value),
    );
    return this.store.withLock(async () => {
      const session = await this.store.read();
      if (!session) return;
      try {
        await logout(session).catch(async (error: unknown) => {
          // The refresh token can outlive the key that signed the access token.
          if (!hasCode(error, "UNAUTHORIZED")) throw error;
          await logout(await this.#refresh(session, ""));
        });
      } catch (error) {
        if (hasCode(error, "LOGIN_REQUIRED")) return;
        throw error;
      }
      await this.#change(undefined);
    });
  }

  /** Stores a newer copy of the user, unless someone else has logged in since it was fetched. */
  updateUser(user: User): Promise<void> {
    return this.store.withLock(async () => {
      const session = await this.store.read();
      if (session?.user.id === user.id && JSON.stringify(session.user) !== JSON.stringify(user)) {
        await this.#change({ ...session, user });
      }
    });
  }

  /** Returns an access token for the organisation, other than one that an API has just rejected. */
  async credential(organization: string, rejected?: string): Promise<Credential> {
    const find = ({ user, accessTokens }: StoredSession, limit: "refreshAt" | "expiresAt") => {
      const token = accessTokens.find((token) => token.organization === organization && token.value !== rejected);
      return token && Date.now() < token[limit] ? { accessToken: token.value, userId: user.id } : undefined;
    };
    const fresh = find(await this.#read(), "refreshAt");
    if (fresh) return fresh;

    const key = JSON.stringify([organization, rejected]);
    const refresh = this.#refreshes.get(key) ?? this.store.withLock(async () => {
      const session = await this.#read(); // Another tab may have refreshed while this one waited.
      const shared = find(session, "refreshAt");
      if (shared) return shared;
      try {
        const { accessTokens: [newest] } = await this.#refresh(session, organization);
        return { accessToken: newest.value, userId: session.user.id };
      } catch (error) {
        const unexpired = isOutage(error) && find(session, "expiresAt");
        if (unexpired) return unexpired;
        throw error;
      }
    }).finally(() => this.#refreshes.delete(key));
    this.#refreshes.set(key, refresh);
    return refresh;
  }

  /** Sends a request with an access token. If that token is rejected, it sends the request once more with a new one. */
  async send(request: Request, organization = ""): Promise<Response> {
    const first = await this.credential(organization);
    const response = await sendWithToken(request.clone(), first.accessToken);
    if (!rejectsToken(response)) return response;
    response.body?.cancel().catch(() => {}); // An unread body would keep its connection.
    const second = await this.credential(organization, first.accessToken);
    if (second.userId !== first.userId) {
      throw new LatchkeyError("LOGIN_REQUIRED", "The request was not sent again, because another user has logged in");
    }
    return sendWithToken(request, second.accessToken);
  }

  async #read(): Promise<StoredSession> {
    const session = await this.store.read();
    if (!session) throw new LatchkeyError("LOGIN_REQUIRED", "Nobody is logged in");
    return session;
  }

  async #change(session: StoredSession | undefined): Promise<void> {
    await this.store.write(session);
    this.store.announce();
  }

  /** Call it only under the lock. */
  async #refresh(session: StoredSession, organization: string): Promise<StoredSession> {
    const sentAt = Date.now();
    let tokens;
    try {
      tokens = await this.api.call<Tokens>("/api/auth/refresh", {
        refresh_token: session.refreshToken, organization: organization || undefined,
      });
    } catch (error) {
      if (!endsSession(error)) throw error;
      await this.#change(undefined);
      throw new LatchkeyError("LOGIN_REQUIRED", "The session has ended", { status: error.status, cause: error });
    }
    const others = session.accessTokens.filter((token) => token.organization !== organization);
    const refreshed: StoredSession = {
      user: session.user,
      refreshToken: tokens.refresh_token,
      accessTokens: [accessTokenOf(tokens, organization, sentAt), ...others.slice(0, MAX_ACCESS_TOKENS - 1)],
    };
    await this.store.write(refreshed);
    return refreshed;
  }
}

const accessTokenOf = (tokens: Tokens, organization: string, sentAt: number): AccessToken =>
  ({ value: tokens.access_token, organization, ...lifetimeOf(tokens.expires_in, sentAt) });

/**
 * Reports whether Latchkey has refused the refresh token itself, or found none because the cookie has expired. The
 * status is not enough: a proxy can send 401, and so does an organisation that requires a second factor.
 */
const endsSession = (error: unknown): error is LatchkeyError =>
  hasCode(error, "UNAUTHORIZED") || (hasCode(error, "VALIDATION_ERROR") && "refresh_token" in error.fields);

/** Another challenge, such as a step-up, is not about the token's age. CORS may hide the challenge altogether. */
const rejectsToken = ({ status, headers }: Response) =>
  status === 401 && (headers.get("WWW-Authenticate")?.includes("invalid_token") ?? true);
