// `npm run lint` compiles this file, and nothing runs it. It fails if a line that expects an error has none.
import { createAdminClient, type ErrorCode, type LatchkeyError, type User } from "../src/admin/index.js";

const issuer = "https://auth.example.com";
const admin = createAdminClient({ issuer, clientId: "job", clientSecret: "secret" });

const { data: { users } } = await admin.request("GET /api/admin/users");
const user: User = users[0]!;
const path = { id: user.id };

const updated = await admin.request("PATCH /api/admin/users/{id}", { path, body: { attributes: { old: null } } });
updated.data satisfies User;
await admin.request("GET /api/admin/users", { query: { attr: "plan=pro", limit: 10 } });

// @ts-expect-error: a misspelt path
await admin.request("GET /api/admin/user");
// @ts-expect-error: a method that the path does not have
await admin.request("PUT /api/admin/users/{id}", { path });
// @ts-expect-error: a misspelt field
await admin.request("PATCH /api/admin/users/{id}", { path, body: { name: "Ann", atributes: {} } });
// @ts-expect-error: a value of the wrong type
await admin.request("PATCH /api/admin/users/{id}", { path, body: { attributes: { seats: 5 } } });
// @ts-expect-error: a misspelt query parameter
await admin.request("GET /api/admin/users", { query: { limit: 10, serach: "ann" } });
// @ts-expect-error: no path parameter
await admin.request("DELETE /api/admin/users/{id}");
// @ts-expect-error: no body
await admin.request("PUT /api/admin/users/{id}/roles", { path });
// @ts-expect-error: a query for a route that takes none
await admin.request("GET /api/admin/roles", { query: { limit: 10 } });
// @ts-expect-error: a misspelt field of the response
void updated.data.emial;
// @ts-expect-error: two kinds of credentials
createAdminClient({ issuer, clientId: "job", clientSecret: "secret", getAccessToken: () => "token" });

// LatchkeyError lists every code that the server has.
declare const code: ErrorCode;
code satisfies LatchkeyError["code"];
