// A client for Latchkey's JSON API, for browsers and Node.
export { type Client, type ClientOptions, createClient } from "./client.js";
export { LatchkeyError } from "./error.js";
export type { Organization, User } from "./types.js";
