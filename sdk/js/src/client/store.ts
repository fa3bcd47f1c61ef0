import { REQUEST_TIMEOUT_MS } from "./api.js";
import { LatchkeyError } from "./error.js";
import type { User } from "./types.js";

/** A logout, which holds the lock for longest, makes up to three requests. */
const LOCK_TIMEOUT_MS = 3 * REQUEST_TIMEOUT_MS;

export interface AccessToken {
  value: string;
  /** The ID or slug that the token was asked for, or "". */
  organization: string;
  refreshAt: number;
  expiresAt: number;
}

/** Later releases must keep reading this, because browsers store it. */
export interface StoredSession {
  user: User;
  /** It is undefined in cookie mode. */
  refreshToken?: string;
  /** The newest is first. */
  accessTokens: [AccessToken, ...AccessToken[]];
}

/** Holds one session for everyone who shares it. */
export interface Store {
  read(): Promise<StoredSession | undefined>;
  /** Call it only under the lock. */
  write(session: StoredSession | undefined): Promise<void>;
  withLock<T>(task: () => Promise<T>): Promise<T>;
  /** Calls every subscriber, in every tab. */
  announce(): void;
  subscribe(subscriber: () => void): () => void;
}

export function memoryStore(): Store {
  let stored: StoredSession | undefined;
  let queue: Promise<unknown> = Promise.resolve();
  const subscribers = new Set<() => void>();
  return {
    read: () => Promise.resolve(stored),
    write(session) {
      stored = session;
      return Promise.resolve();
    },
    withLock(task) {
      const result = queue.then(task);
      queue = result.catch(() => {});
      return result;
    },
    announce: () => subscribers.forEach((subscriber) => subscriber()),
    subscribe(subscriber) {
      subscribers.add(subscriber);
      return () => void subscribers.delete(subscriber);
    },
  };
}

/**
 * Shares the session between the tabs of one origin. localStorage would not do: a tab can get the lock before it sees
 * the last holder's write, and would then send a used refresh token, which ends the session.
 */
export function browserStore(name: string): Store {
  if (typeof indexedDB === "undefined" || !globalThis.navigator?.locks) {
    throw new TypeError('Tabs can share a session only in a browser, on https or localhost. Use storage: "memory".');
  }
  return {
    read: () => transact("readonly", (sessions) => sessions.get(name) as IDBRequest<StoredSession | undefined>),
    async write(session) {
      if (session) await transact("readwrite", (sessions) => sessions.put(session, name));
      else await transact("readwrite", (sessions) => sessions.delete(name));
    },
    async withLock(task) {
      const signal = AbortSignal.timeout(LOCK_TIMEOUT_MS);
      try {
        return await navigator.locks.request(name, { signal }, task);
      } catch (cause) {
        if (!signal.aborted || cause !== signal.reason) throw cause;
        throw new LatchkeyError("NETWORK_ERROR", "Another tab has not finished its request", { cause });
      }
    },
    announce() {
      const channel = new BroadcastChannel(name);
      channel.postMessage("change");
      channel.close();
    },
    subscribe(subscriber) {
      const channel = new BroadcastChannel(name);
      channel.onmessage = subscriber;
      return () => channel.close();
    },
  };
}

/** Resolves once the transaction has committed. It opens the database each time, because browsers may close it. */
function transact<T>(mode: IDBTransactionMode, operation: (sessions: IDBObjectStore) => IDBRequest<T>): Promise<T> {
  return new Promise<IDBDatabase>((resolve, reject) => {
    const opening = indexedDB.open("latchkey", 1);
    opening.onupgradeneeded = () => opening.result.createObjectStore("sessions");
    opening.onsuccess = () => resolve(opening.result);
    opening.onerror = () => reject(opening.error ?? new Error("IndexedDB cannot be opened"));
  }).then((database) => new Promise<T>((resolve, reject) => {
    const transaction = database.transaction("sessions", mode);
    const request = operation(transaction.objectStore("sessions"));
    transaction.oncomplete = () => resolve(request.result);
    transaction.onabort = () => reject(transaction.error ?? new Error("IndexedDB aborted a transaction"));
  }).finally(() => database.close()));
}
