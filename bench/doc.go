// Bench measures Latchkey beside Ory Hydra and a floor, and prints Markdown.
// It needs Linux and the Postgres server programs, and for growth the sqlite3
// command. Paths in flags are relative to the repository.
//
//	make bench
//	make bench BENCH='-servers latchkey -ops refresh -duration 3s -profile bin/profiles'
//	make bench-growth
//	make pgo
//
// # Servers
//
// The servers run one after another on loopback, with error-level logs. Each has
// a database in one throw-away Postgres, reached by TCP, which has fsync on and,
// but for max_wal_size, its default tuning.
//
// Latchkey is built by make build. It is given its database, secret, address,
// issuer and log level; all else is the default. Its users are inserted by SQL.
// Their sessions come from real logins at an earlier process, which has
// BCRYPT_ROUNDS=4 and no login limits so that this takes seconds.
//
// Hydra has ES256 JWT access tokens, PBKDF2 with one iteration for client
// secrets, no telemetry, and more database connections than there are callers.
// Its refresh tokens come from the authorization-code flow without the scope
// openid, so that a refresh signs no ID token.
//
// The floor is net/http, which reads a form and answers with one ES256 signature.
//
// # Load
//
// Each of 32 keep-alive connections sends a request when it has checked the last
// answer, so latency includes queueing. One wrong answer fails the run. An
// operation is warmed up, the database is analysed, and then requests start for
// the given duration; the clock stops at the last answer. CPU time and resident
// memory come from /proc. Idle memory is read a second after start-up; loaded
// memory is the highest reading at the end of an operation.
//
// # Operations
//
//   - client_credentials: HTTP Basic and one scope.
//   - refresh: at the token endpoint, one chain of rotating tokens per connection.
//   - introspect-client: over 10,000 client tokens. Hydra's endpoint is on its
//     admin port and authenticates nobody; Latchkey's checks the caller's secret.
//   - introspect: over the tokens of 10,000 users' sessions. Opening as many in
//     Hydra takes minutes, so the ratio is to Hydra's introspect-client.
//   - me: GET /api/auth/me over the same tokens.
//   - refresh-api: POST /api/auth/refresh, chained, over the same sessions.
//   - login: one user per connection at bcrypt cost 12. The ceiling is the rate
//     at which this program checks such hashes on every core, just before.
//
// # Growth
//
// One database grows by SQL to each size in users and sessions. At each, 10,000
// evenly spread users log in, and the sessions are put in the order of their
// random ids, so that the ones in use lie all over the table. Admin search is
// timed one request at a time, and also on SQLite, which gets users only. Last,
// every table's rows are counted before and after a million refreshes.
package main
