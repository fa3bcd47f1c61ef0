// Bench measures Latchkey beside Ory Hydra, npm's oidc-provider and a floor, and
// prints Markdown. It needs Linux, Node and the Postgres server programs, and for
// growth the sqlite3 command. Paths in flags are relative to the repository.
//
//	make bench BENCH='-chart docs/images/performance.svg'
//	make bench BENCH='-servers latchkey -ops refresh -duration 3s -profile bin/profiles'
//	make bench BENCH='-servers latchkey -against bin/latchkey-before'
//	make bench BENCH=-scale-out
//	make bench-growth
//	make pgo
//
// The output ends with the project's speed and memory targets. Not all are met, and
// a miss does not fail the run.
//
// # Servers
//
// The servers run on loopback, each with its default logging, into a file. One is
// under load at a time: they take eight turns at each operation but login and flood,
// since a shared machine's speed drifts. A latency is the mean of the turns' percentiles.
// Latchkey and Hydra have a database each in one throw-away Postgres, reached by TCP,
// with fsync on and, but for max_wal_size, its default tuning.
// All sign access tokens with ES256, and have RSA keys of 2,048 bits.
//
// Latchkey is built by make build. It is given its database, secret, address and
// issuer; all else is the default. Its users are inserted by SQL. Their sessions
// come from real logins at an earlier process, which has BCRYPT_ROUNDS=4 and no
// login limits so that this takes seconds. It has no webhook, and no client
// takes back-channel logouts.
//
// Hydra has JWT access tokens, PBKDF2 with one iteration for client secrets, no
// telemetry, and more database connections than there are callers. Its login and
// consent app is this program, which accepts at once. It has two users for each
// connection, since signing more in takes minutes.
//
// oidc-provider is one Node process with rotating refresh tokens, and keeps all
// in memory: it commits nothing, and forgets everything when it stops. It does
// not introspect JWTs or take them at userinfo.
//
// # Limits
//
// The floor is net/http, which reads a form, makes and checks a path's signatures
// with the standard library, and answers. Its rate is the path's limit, since
// concurrent requests can share a commit. The limit for a lone request adds one
// lone UPDATE for each commit. The floor's ECDSA is the randomised one, which takes
// a quarter longer than Latchkey's. Bare RSA, ECDSA and bcrypt run in this program,
// on every core.
//
// # Load
//
// Each of 32 keep-alive connections sends a request when it has checked the last
// answer, so latency includes queueing. One wrong answer fails the run. An
// operation is warmed up, the database is analysed, and then requests start for
// the given duration, or until its single-use tokens run out; the clock stops at
// the last answer. Then one connection runs alone. CPU time and resident memory
// come from /proc. Idle memory is read a second after start-up; loaded memory is
// the highest reading at the end of an operation.
//
// # Operations
//
//   - client_credentials: HTTP Basic and one scope. dpop adds a new proof to each.
//   - code-rs256, code-es256: a signed-in user whose consent is remembered, from the
//     authorization request to the tokens, with PKCE. It counts as one request. 2,000 users.
//   - refresh, and with an ID token refresh-rs256, refresh-es256: at the token
//     endpoint, chained over those users' sessions.
//   - introspect, me, forward-auth: over the tokens of 10,000 users, each checked
//     before; forward-auth-cookie over 2,000 browsers.
//   - the unseen ones: each token is new, and used once. Hydra remembers no token,
//     so it gets a few again and again. Its introspection is on its admin port and
//     authenticates nobody; Latchkey's checks the caller's secret.
//   - revoke: ends a session of the code flow by its refresh token.
//   - refresh-api, logout: the JSON API, over the 10,000 users' sessions.
//   - sign-out: an app sends a browser to the end-session endpoint with its ID token,
//     which ends the sign-in and the app's session. 5,000 browsers.
//   - login: one user per connection at bcrypt cost 12.
//   - flood: client_credentials while 32 more connections log in.
//
// # Growth
//
// Each size in users and sessions is filled by SQL, has a Postgres of its own, and
// takes turns with the others. Evenly spread users sign in, and the sessions are put
// in the order of their random ids, so that the ones in use lie all over the table.
// Admin search is timed one request at a time, and also on SQLite, which gets users
// only. At the largest size every table's rows are counted before and after a
// million refreshes.
//
// # Scale-out
//
// The same 32 connections are shared among one, two and four replicas on this
// machine. That shows what each operation costs Postgres, not what more cores give.
package main
