// Checks Latchkey's access tokens in a resource server. It gives the same answers as the Go package verifier.
export type { Claims } from "./claims.js";
export type { VerifierOptions } from "./config.js";
export { VerificationError } from "./errors.js";
export type { Requirements } from "./requirements.js";
export { createVerifier, getClaims, type Verifier } from "./verifier.js";
