package doctor

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptrace"
	"net/netip"
	"net/url"
	"slices"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/latchkey/latchkey/cmd/latchkey/config"
	"github.com/latchkey/latchkey/internal/platform/proxycheck"
)

// exchange is what is known of a request beside its answer.
type exchange struct {
	from           string
	sent, answered time.Time
	// date is the answer's Date header, which a proxy may have written.
	date time.Time
}

// arrival is our request as the server saw it.
type arrival struct {
	proxycheck.Echo
	exchange
	// direct says that nothing stood between.
	direct bool
}

type statusError int

func (s statusError) Error() string {
	return fmt.Sprintf("it answers %d %s", s, http.StatusText(int(s)))
}

// fetch gets JSON as an app would, but through no proxy of the environment and no redirect.
func fetch(ctx context.Context, location, pass string, answer any) (e exchange, err error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{
		GotConn: func(info httptrace.GotConnInfo) { e.from = info.Conn.LocalAddr().String() },
	})
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, location, nil)
	if err != nil {
		return e, err
	}
	if pass != "" {
		request.Header.Set("Authorization", "Bearer "+pass)
	}
	e.sent = time.Now()
	response, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(request)
	if err != nil {
		return e, err
	}
	defer response.Body.Close()
	e.answered = time.Now()
	e.date, _ = http.ParseTime(response.Header.Get("Date")) // It may have none.
	if response.StatusCode != http.StatusOK {
		return e, statusError(response.StatusCode)
	}
	if json.UnmarshalRead(io.LimitReader(response.Body, 64<<10), answer) != nil {
		return e, errors.New("its answer is not Latchkey's JSON")
	}
	return e, nil
}

type metadata struct {
	Issuer string `json:"issuer"`
	// Feed is a member that only Latchkey has.
	Feed string `json:"revocation_feed_endpoint"`
}

// checkIssuer follows the issuer's URL, and returns how the request arrived, if that was at this install.
func checkIssuer(ctx context.Context, c check, cfg *config.Config, pass string) *arrival {
	issuer := cfg.PublicURL()
	if issuer == "" {
		c.add(Fail, "LATCHKEY_ADDR has port 0, so the issuer is not known.", "Set LATCHKEY_ISSUER.")
		return nil
	}
	var found metadata
	discovery := issuer + "/.well-known/openid-configuration"
	if _, err := fetch(ctx, discovery, "", &found); err != nil {
		c.add(Fail, fmt.Sprintf("%s cannot be read: %v", discovery, err), fixForUnreachable(err, cfg))
		return nil
	}
	if found.Feed == "" {
		c.add(Fail, issuer+" leads to another product.",
			"Correct LATCHKEY_ISSUER, or point the proxy at "+string(cfg.Addr)+".")
		return nil
	}
	if found.Issuer != issuer {
		c.add(Fail, fmt.Sprintf("The server at %s calls itself %.200q, which apps refuse.", issuer, found.Issuer),
			"Set LATCHKEY_ISSUER="+issuer+" for the server and restart it, or run this with the server's value.")
		return nil
	}
	checkInsertedPath(ctx, c, issuer)
	if pass == "" {
		c.add(Warn, issuer+" answers, but may be another install.",
			"Fix what is said of the database, and run this again.")
		return nil
	}
	seen := new(arrival)
	var err error
	switch seen.exchange, err = fetch(ctx, issuer+proxycheck.Path, pass, &seen.Echo); {
	case errors.Is(err, statusError(http.StatusUnauthorized)):
		c.add(Fail, issuer+" leads to a Latchkey with another database, or the proxy drops the Authorization header.",
			"Point the proxy at this install's "+string(cfg.Addr)+", and let it pass Authorization on.")
		return nil
	case err != nil:
		c.add(Warn,
			fmt.Sprintf("%s answers, but %s could not show that it is this install: %v", issuer, proxycheck.Path, err),
			"Let the proxy pass "+proxycheck.Path+" on, and run the same release on the server.")
		return nil
	}
	seen.direct = seen.from == seen.Peer
	c.ok("%s reaches this install.", issuer)
	return seen
}

func fixForUnreachable(err error, cfg *config.Config) string {
	switch {
	case errors.As(err, new(*tls.CertificateVerificationError)):
		holder := "the proxy"
		if cfg.TLSCert != "" {
			holder = "LATCHKEY_TLS_CERT"
		}
		return "Give " + holder + " a current certificate for this host, with its whole chain. " +
			"For a private CA, set SSL_CERT_FILE."
	case errors.As(err, new(tls.RecordHeaderError)):
		return "That port speaks plain HTTP. Set LATCHKEY_TLS_CERT and LATCHKEY_TLS_KEY for the server, " +
			"or point LATCHKEY_ISSUER at a TLS proxy."
	case errors.As(err, new(*net.DNSError)):
		return "Add the host to DNS, or correct LATCHKEY_ISSUER."
	case errors.As(err, new(*net.OpError)):
		return "Start `latchkey serve` and any proxy before it, or correct LATCHKEY_ISSUER."
	}
	return "Have the proxy pass this URL to " + string(cfg.Addr) +
		" with no redirect or login, or correct LATCHKEY_ISSUER."
}

// checkInsertedPath is about an issuer with a path, whose OAuth metadata lies outside it (RFC 8414 §3.1).
func checkInsertedPath(ctx context.Context, c check, issuer string) {
	location, err := url.Parse(issuer)
	if err != nil || location.Path == "" {
		return
	}
	location.Path = "/.well-known/oauth-authorization-server" + location.Path
	var found metadata
	if _, err := fetch(ctx, location.String(), "", &found); err != nil || found.Issuer != issuer {
		c.add(Warn, "Clients that ask "+location.String()+" do not find this server.",
			"Have the proxy pass that path to Latchkey unchanged.")
	}
}

func checkProxy(c check, cfg *config.Config, seen *arrival) {
	if slices.ContainsFunc(cfg.TrustedProxies, func(network netip.Prefix) bool { return network.Bits() == 0 }) {
		c.add(Warn, "Every address is a trusted proxy, so callers can choose theirs and escape the rate limits.",
			"List only your proxies in LATCHKEY_TRUSTED_PROXIES.")
	}
	if seen == nil {
		return
	}
	peer, _, _ := net.SplitHostPort(seen.Peer)
	switch {
	case seen.direct:
		c.okIfSilent("No proxy is in front of the server.")
	case seen.ForwardedFor == "" && seen.Trusted:
		c.add(Fail, "The proxy at "+peer+" sends no X-Forwarded-For, so all users share its address and its "+
			"rate limits.", "In nginx: proxy_set_header X-Forwarded-For $proxy_add_x_forwarded_for;")
	case seen.ForwardedFor == "":
		c.add(Warn, "Requests arrive from "+peer+" without X-Forwarded-For. If that is a proxy, all users share its "+
			"address and its rate limits.", "Have it send X-Forwarded-For, and set LATCHKEY_TRUSTED_PROXIES="+peer+".")
	case !seen.Trusted:
		c.add(Fail, "The proxy at "+peer+" is not trusted, so its X-Forwarded-For is ignored, and all users share its "+
			"address and its rate limits.", "Set LATCHKEY_TRUSTED_PROXIES="+peer+" and restart the server.")
	default:
		c.okIfSilent("The proxy at %s is trusted. This machine is seen as %s.", peer, seen.Address)
	}
}
