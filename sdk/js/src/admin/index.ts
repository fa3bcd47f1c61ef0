// A typed client for Latchkey's admin API.
export { LatchkeyError } from "../client/error.js";
export { type AdminClient, createAdminClient } from "./client.js";
export * from "./generated/schemas.js";
export type { AdminClientOptions } from "./options.js";
