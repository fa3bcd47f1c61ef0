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

// roundTrip describes a request from doctor's side: its local IP address and port, and its timing.
type roundTrip struct {
	localAddr      string
	sent, received time.Time
	// date is the response's Date header, which a proxy may have written.
	date time.Time
}

// echoResult is doctor's request as the server's echo route saw it.
type echoResult struct {
	proxycheck.RequestInfo
	roundTrip
	// direct is true if there was no proxy between doctor and the server.
	direct bool
}

type statusError int

func (s statusError) Error() string {
	return fmt.Sprintf("it answers %d %s", s, http.StatusText(int(s)))
}

// fetch gets a JSON document. It ignores the environment's HTTP proxy and follows no redirect.
func fetch(ctx context.Context, location, token string, into any) (timing roundTrip, err error) {
	ctx, cancel := context.WithTimeout(ctx, networkTimeout)
	defer cancel()
	ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{
		GotConn: func(info httptrace.GotConnInfo) { timing.localAddr = info.Conn.LocalAddr().String() },
	})
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, location, nil)
	if err != nil {
		return timing, err
	}
	if token != "" {
		request.Header.Set("Authorization", "Bearer "+token)
	}
	timing.sent = time.Now()
	response, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(request)
	if err != nil {
		return timing, err
	}
	defer response.Body.Close()
	timing.received = time.Now()
	timing.date, _ = http.ParseTime(response.Header.Get("Date")) // The header is optional.
	if response.StatusCode != http.StatusOK {
		return timing, statusError(response.StatusCode)
	}
	if json.UnmarshalRead(io.LimitReader(response.Body, 64<<10), into) != nil {
		return timing, errors.New("its answer is not Latchkey's JSON")
	}
	return timing, nil
}

type metadata struct {
	Issuer string `json:"issuer"`
	// Feed identifies the server as Latchkey, since no other product has this field.
	Feed string `json:"revocation_feed_endpoint"`
}

// checkIssuer checks that the issuer URL leads to this installation. It returns nil if that cannot be shown.
func checkIssuer(ctx context.Context, c check, cfg *config.Config, token string) *echoResult {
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
	if token == "" {
		c.add(Warn, issuer+" answers, but may be another install.",
			"Fix the database problems above, and run this again.")
		return nil
	}
	echo := new(echoResult)
	var err error
	switch echo.roundTrip, err = fetch(ctx, issuer+proxycheck.Path, token, &echo.RequestInfo); {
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
	echo.direct = echo.localAddr == echo.Peer
	c.ok("%s reaches this install.", issuer)
	return echo
}

func fixForUnreachable(err error, cfg *config.Config) string {
	switch {
	case errors.As(err, new(*tls.CertificateVerificationError)):
		target := "the proxy"
		if cfg.TLSCert != "" {
			target = "LATCHKEY_TLS_CERT"
		}
		return "Give " + target + " a current certificate for this host, with its whole chain. " +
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

// checkInsertedPath checks the OAuth metadata of an issuer with a path. Its URL is outside that path (RFC 8414 §3.1).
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

func checkProxy(c check, cfg *config.Config, echo *echoResult) {
	if slices.ContainsFunc(cfg.TrustedProxies, func(network netip.Prefix) bool { return network.Bits() == 0 }) {
		c.add(Warn, "Every address is a trusted proxy, so callers can choose theirs and escape the rate limits.",
			"List only your proxies in LATCHKEY_TRUSTED_PROXIES.")
	}
	if echo == nil {
		return
	}
	peer, _, _ := net.SplitHostPort(echo.Peer)
	switch {
	case echo.direct:
		c.okIfNoFindings("No proxy is in front of the server.")
	case echo.ForwardedFor == "" && echo.Trusted:
		c.add(Fail, "The proxy at "+peer+" sends no X-Forwarded-For, so all users share its address and its "+
			"rate limits.", "In nginx: proxy_set_header X-Forwarded-For $proxy_add_x_forwarded_for;")
	case echo.ForwardedFor == "":
		c.add(Warn, "Requests arrive from "+peer+" without X-Forwarded-For. If that is a proxy, all users share its "+
			"address and its rate limits.", "Have it send X-Forwarded-For, and set LATCHKEY_TRUSTED_PROXIES="+peer+".")
	case !echo.Trusted:
		c.add(Fail, "The proxy at "+peer+" is not trusted, so its X-Forwarded-For is ignored, and all users share its "+
			"address and its rate limits.", "Set LATCHKEY_TRUSTED_PROXIES="+peer+" and restart the server.")
	default:
		c.okIfNoFindings("The proxy at %s is trusted. This machine is seen as %s.", peer, echo.Address)
	}
}
