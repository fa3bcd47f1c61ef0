package tokens_test

import (
	"fmt"
	"net/http"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
)

func TestFeedProtocol(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		server := site.Start(t, harness.Env{"LATCHKEY_CLEANUP_INTERVAL": "1s"})
		app := site.CreateClient(t, "app", fixture.AllGrants)
		revokeOne := func(t *testing.T) harness.JWT {
			token := server.Grant(t, app.Credentials()).AccessToken
			server.Do(t, app.Revoke(token)).Want(t, http.StatusOK)
			return harness.ParseJWT(t, token)
		}
		hold := func(cursor string) <-chan *harness.Response {
			responses := make(chan *harness.Response, 1)
			go func() {
				response, err := server.Try(app.Revocations("cursor", cursor, "wait", "30"))
				if err != nil {
					response = &harness.Response{Body: []byte(err.Error())}
				}
				responses <- response
			}()
			expect.Equal(t, "a quiet second", server.Feed(t, app, "cursor", cursor, "wait", "1"), harness.FeedPage{
				Entries: []harness.FeedEntry{}, Cursor: cursor,
			})
			expect.Equal(t, "answers before there is anything to say", len(responses), 0)
			return responses
		}

		t.Run("only for confidential clients, by Basic", func(t *testing.T) {
			public := site.CreateClient(t, "spa", fixture.UserGrants+"--public")
			for _, request := range []harness.Request{
				{Path: "/oauth2/revocations"},
				harness.Client{ID: app.ID, Secret: "wrong"}.Revocations(),
				harness.Client{ID: public.ID, Secret: "any"}.Revocations(),
				public.Revocations("client_id", public.ID),
				public.Revocations("client_id", app.ID, "client_secret", app.Secret),
				{Path: "/oauth2/revocations", Bearer: server.Grant(t, app.Credentials()).AccessToken},
			} {
				server.Do(t, request).WantOAuthError(t, http.StatusUnauthorized, "invalid_client")
			}
		})

		t.Run("bad queries", func(t *testing.T) {
			for _, query := range [][]string{
				{"cursor", "x"}, {"cursor", "-1"}, {"cursor", "9000000000000000000"}, {"cursor", "1\x00"},
				{"wait", "soon"}, {"wait", "-1"},
			} {
				server.Do(t, app.Revocations(query...)).WantOAuthError(t, http.StatusBadRequest, "invalid_request")
			}
		})

		t.Run("a held request returns the next entry, and ids and times only", func(t *testing.T) {
			held := hold(server.Feed(t, app, "wait", "30").Cursor)
			token := revokeOne(t)
			response := (<-held).Want(t, http.StatusOK).WantHeader(t, "Cache-Control", "no-store")
			expect.Equal(t, "entries", harness.Decode[struct{ Entries []object }](t, response).Entries,
				[]object{{"kind": "token", "id": token.ID, "exp": float64(token.ExpiresAt)}})
		})

		t.Run("an entry is listed until a minute after its token expires", func(t *testing.T) {
			token := revokeOne(t)
			expect.Equal(t, "the end of the listing",
				site.SQL(t, "SELECT expires_at FROM revocations WHERE id = $1", token.ID),
				[]string{fmt.Sprint(time.Unix(token.ExpiresAt+60, 0).UnixMicro())})
			site.SQL(t, "UPDATE revocations SET expires_at = $1 WHERE id = $2",
				time.Now().Add(-time.Second).UnixMicro(), token.ID)
			expect.Equal(t, "listed afterwards", slices.Contains(fixture.FeedIDs(server.Feed(t, app)), token.ID), false)
			harness.Eventually(t, "the row is deleted", func() bool {
				return len(site.SQL(t, "SELECT 1 FROM revocations WHERE id = $1", token.ID)) == 0
			})
		})

		t.Run("a cursor survives a restored backup", func(t *testing.T) {
			cursor := server.Feed(t, app).Cursor
			site.SQL(t, "DELETE FROM revocations")
			site.SQL(t, "UPDATE counters SET value = 6000 WHERE name = 'revocation_position'")
			token := revokeOne(t)
			expect.SameSet(t, "entries", fixture.FeedIDs(server.Feed(t, app, "cursor", cursor)), token.ID)
		})

		t.Run("a large snapshot comes in pages", func(t *testing.T) {
			site.SQL(t, `INSERT INTO revocations (kind, id, generation, expires_at, position)
				WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 5001)
				SELECT 'token', 'bulk' || i, 0, CAST($1 AS bigint), i FROM n`, time.Now().Add(time.Hour).UnixMicro())
			first := server.Feed(t, app)
			last := server.Feed(t, app, "cursor", first.Cursor)
			expect.Equal(t, "more", []bool{first.More, last.More}, []bool{true, false})
			ids := slices.Compact(
				slices.Sorted(slices.Values(append(fixture.FeedIDs(first), fixture.FeedIDs(last)...))))
			expect.Equal(t, "distinct entries", len(ids), site.Count(t, "revocations"))
		})

		t.Run("shutdown releases a held request", func(t *testing.T) {
			held := hold(server.Feed(t, app, "cursor", server.Feed(t, app).Cursor).Cursor)
			server.Stop(t)
			(<-held).Want(t, http.StatusOK)
		})
	})
}

func TestFeedSkipsNothingUnderConcurrentCommits(t *testing.T) {
	site := harness.Postgres(t)
	servers := site.StartTogether(t, 2)
	app := site.CreateClient(t, "app", fixture.AllGrants)
	// Some transactions pause after taking their position in the feed, so that later ones could commit first.
	site.SQL(t, `CREATE FUNCTION dawdle() RETURNS trigger LANGUAGE plpgsql AS
		'BEGIN IF random() < 0.2 THEN PERFORM pg_sleep(0.05); END IF; RETURN NULL; END'`)
	site.SQL(t, "CREATE TRIGGER dawdle AFTER INSERT ON revocations FOR EACH ROW EXECUTE FUNCTION dawdle()")

	var tokens, want, seen []string
	for range 100 {
		token := servers[0].Grant(t, app.Credentials()).AccessToken
		tokens, want = append(tokens, token), append(want, harness.ParseJWT(t, token).ID)
	}
	cursor := servers[0].Feed(t, app).Cursor

	var writers sync.WaitGroup
	for share := range slices.Chunk(tokens, 10) {
		writers.Go(func() {
			for i, token := range share {
				if response, err := servers[i%2].Try(app.Revoke(token)); err != nil ||
					response.Status != http.StatusOK {
					t.Errorf("revoking: %v, %v", response, err)
				}
			}
		})
	}
	written := make(chan struct{})
	go func() { writers.Wait(); close(written) }()
	for turn, last := 0, false; !last; turn++ {
		select {
		case <-written:
			last = true
		default:
		}
		page := servers[turn%2].Feed(t, app, "cursor", cursor)
		seen, cursor = append(seen, fixture.FeedIDs(page)...), page.Cursor
	}
	expect.SameSet(t, "entries seen, each once", seen, want...)
}
