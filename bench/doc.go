// Bench compares the speed and memory use of Latchkey, Ory Hydra, npm's oidc-provider and a minimal "floor" server,
// and prints the results as Markdown. It needs Linux, Node, the Postgres server programs, a C compiler and OpenSSL's
// headers. The -growth mode also needs the sqlite3 command. Paths in flags are relative to the repository root.
//
//	make bench BENCH='-chart docs/images/performance.svg'
//	make bench BENCH='-servers latchkey -ops refresh -duration 3s -profile bin/profiles'
//	make bench BENCH='-servers latchkey -against bin/latchkey-before'
//	make bench BENCH='-servers latchkey -ops sync -against bin/latchkey-before'
//	make bench BENCH=-scale-out
//	make bench-growth
//	make bench-growth BENCH='-ops orgs'
//	make pgo
//
// The output ends with the project's speed and memory targets. Some are not met. A miss does not fail the run.
//
// # Servers
//
// Each server listens on loopback, and writes its default log to a file. All sign access tokens with ES256, and
// have 2,048-bit RSA keys. Latchkey and Hydra each have a database in one temporary Postgres, which they reach over
// TCP. Postgres has fsync on, and default tuning except for max_wal_size.
//
// Latchkey is built by make build. It has default settings except for its database, secret, listen address and
// issuer. It has no webhooks and no clients with back-channel logout. Its users are inserted with SQL. Their sessions
// come from real logins to a separate setup process, which has BCRYPT_ROUNDS=4 and no login rate limits for speed.
//
// latchkey-openssl is built by make build OPENSSL=1, and has its own Postgres. It runs the operations that
// oidc-provider supports. It also runs me-unseen and flood, which take the most memory. In the table of paths, a
// peer's rate is followed by two ratios: that of the default build, and that of the OpenSSL build.
//
// Hydra issues JWT access tokens, and hashes client secrets with one iteration of PBKDF2. Its telemetry is off, and
// its database pool is larger than the number of connections under load. This program acts as its login and consent
// app, and accepts immediately. Hydra gets two users per connection, because signing more in takes minutes.
//
// oidc-provider runs as one Node process with rotating refresh tokens. It keeps its state in memory, so it makes no
// commits and loses everything when it stops. It does not accept JWTs for introspection or userinfo.
//
// # Limits
//
// An operation's limit is the best result that its required work allows. The floor server measures that work: it
// reads a form with net/http, makes and verifies the operation's signatures with the standard library, and responds.
// The floor's rate is the limit under load, because concurrent requests can share a commit. The limit for the latency
// of a single request adds the time of one UPDATE per commit. The floor uses randomised ECDSA, which takes a quarter
// longer than Latchkey's. The "bare" results are RSA, ECDSA and bcrypt run inside this program, on every core.
//
// # Load
//
// Each of 32 keep-alive connections sends its next request once it has checked the previous response, so latency
// includes queueing. One wrong response fails the run.
//
// Only one server is under load at a time. The speed of a shared machine drifts, so the servers alternate for eight
// rounds of each operation (login and flood have one round). A reported latency is the mean of the rounds' percentiles.
//
// Before the first round, the operation is warmed up and the database is analysed. A round sends requests until its
// share of -duration has passed or its single-use tokens run out, and the clock stops at the last response. The round
// then measures a single connection, which the tables call "alone".
//
// CPU time and resident memory come from /proc. Idle memory is read one second after start-up. Loaded memory is the
// highest value read at the end of any round. The binaries are dropped from the page cache before the run, because
// their resident size otherwise depends on how they were written.
//
// # Operations
//
//   - client_credentials uses HTTP Basic and one scope. dpop adds a new DPoP proof to each request.
//   - code-rs256 and code-es256 run the code flow with PKCE, from the authorization request to the tokens. A flow
//     counts as one request. The users (2,000 on Latchkey) are already signed in, and their consent is remembered.
//   - refresh keeps refreshing those users' sessions at the token endpoint. refresh-rs256 and refresh-es256 also
//     get an ID token.
//   - introspect, me and forward-auth use the tokens of 10,000 users, all of which the server has verified before.
//     forward-auth-cookie uses the proxy cookies of 2,000 browsers.
//   - The -unseen operations use each token only once. Hydra caches no tokens, so it gets a few tokens repeatedly.
//     Hydra's introspection is on its admin port and is unauthenticated, while Latchkey checks the client secret.
//   - introspect-key uses the API keys of 10,000 users. The server caches no key. Each has been used once before, so
//     the write of its last use, which happens once in five minutes, is not measured.
//   - revoke ends a session from the code flow by revoking its refresh token.
//   - refresh-api and logout use the JSON API, with the sessions of the 10,000 users.
//   - sign-out sends 5,000 browsers to the end-session endpoint, each with its ID token. That ends the browser
//     session and the client's session.
//   - login uses one user per connection, at bcrypt cost 12.
//   - flood measures client_credentials while 32 more connections log in.
//
// # Directory sync
//
// The operation sync changes the first name of one user after another through the admin API, on 16 connections. It
// runs on the default build and on the binary of -against. Each of four rounds measures the edits alone, the operation
// refresh alone, and then both together under two loads:
//
//   - Refreshes are paced at half of their rate alone, and edits are not paced. This is a server with the reserve that
//     the docs recommend. It shows how fast a sync can go, and whether the refreshes still keep their pace.
//   - Edits are paced at 1,000 a second, and refreshes are not paced. This is a server with no reserve, where the
//     refreshes lose whatever CPU the edits take. On two cores they keep 80% only if an edit takes at most 400 µs in
//     the server, Postgres and this program together.
//
// # First sync by SCIM
//
// The operation scim provisions 10,000 users and 100 groups into a new organisation, on 16 connections. It looks each
// one up before it creates it. Each group then gets 100 members in one request, and five of the groups give a role. The
// rate is the number of users divided by the whole time. The sync runs three times: alone, beside refreshes at half of
// their rate, and paced at 500 users a second beside refreshes that are not paced.
//
// # Growth
//
// The -growth mode compares databases with different numbers of users and sessions. Each database is filled with SQL
// and has its own Postgres, and the sizes alternate as servers do. The users who sign in are spread evenly over the
// IDs. The sessions table is ordered by its random IDs, so that the sessions in use are scattered across it.
//
// Admin search is timed with one request at a time. It is also timed on SQLite, which is filled with users only.
// At the largest size, the rows of every table are counted before and after a million refreshes.
//
// # Organisations
//
// The -growth mode ends with one more Postgres, which has 100,000 users and as many sessions. Each user owns an
// organisation, all are members of one big organisation, and one user is a member of 1,000 others. The flag -orgs sets
// the size, and "-ops orgs" runs this part alone.
//
// A trusted client refreshes at the token endpoint. It gets no ID token, whose signature would hide the cost of the
// organisation. Four workloads alternate on one server, each with its own sessions:
//
//   - 5,000 users refresh without an organisation. The same users refresh for the big organisation.
//   - The user in 1,000 refreshes without an organisation. That user refreshes for the next of the 1,000 each time.
//
// The load generator checks the organisation in each token. The first and the last page of each list are timed with one
// request at a time.
//
// # Scale-out
//
// The -scale-out mode divides the same 32 connections among one, two and four replicas on this machine. The results
// show what each operation costs Postgres. They do not show the gain from more cores.
package main
