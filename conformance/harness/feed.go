package harness

import (
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/internal/testkit/testdb"
)

type FeedEntry struct {
	Kind       string `json:"kind"`
	ID         string `json:"id"`
	Generation int64  `json:"generation"`
	ExpiresAt  int64  `json:"exp"`
}

// FeedPage is one response of the revocation feed.
type FeedPage struct {
	Entries []FeedEntry `json:"entries"`
	Cursor  string      `json:"cursor"`
	More    bool        `json:"more"`
}

// Revocations builds a request for the revocation feed. The name-value pairs become its query.
func (c Client) Revocations(pairs ...string) Request {
	return Request{Path: "/oauth2/revocations?" + Form(pairs...).Encode(), Header: c.Post("").Header}
}

// Feed reads a page of the feed, and requires success.
func (s *Server) Feed(t T, client Client, pairs ...string) FeedPage {
	t.Helper()
	return Decode[FeedPage](t, s.Do(t, client.Revocations(pairs...)).Want(t, http.StatusOK))
}

// AsIssuer returns a client that sends every request to this replica, whatever host its URL names.
func (s *Server) AsIssuer() *http.Client { return &http.Client{Transport: toReplica{s}} }

type toReplica struct{ server *Server }

func (r toReplica) RoundTrip(request *http.Request) (*http.Response, error) {
	request = request.Clone(request.Context())
	request.URL = &url.URL{
		Scheme: "http", Host: strings.TrimPrefix(r.server.URL, "http://"),
		Path: request.URL.Path, RawQuery: request.URL.RawQuery,
	}
	return r.server.HTTP.Transport.RoundTrip(request)
}

func PostgresForBenchmark(b *testing.B) *Site {
	b.Helper()
	return On(b, testdb.Postgres(b))
}
