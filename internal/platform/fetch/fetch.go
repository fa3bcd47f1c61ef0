// Package fetch makes every outgoing request, with limits on time, size and address. It follows no redirect.
package fetch

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"syscall"
	"time"
)

const (
	// Timeout is for a whole request, its body included.
	Timeout = 10 * time.Second
	// MaxBodyBytes is the size of the largest answer.
	MaxBodyBytes = 1 << 20

	dialTimeout    = 5 * time.Second
	maxHeaderBytes = 64 << 10
)

// ErrForbiddenAddress says that a URL leads where it must not.
var ErrForbiddenAddress = errors.New("the address is not allowed")

// beyondOperators is where clouds hand out a machine's credentials, in each spelling, and what is no host.
var beyondOperators = []netip.Prefix{
	netip.MustParsePrefix("169.254.0.0/16"), netip.MustParsePrefix("64:ff9b::a9fe:0/112"),
	netip.MustParsePrefix("fe80::/10"), netip.MustParsePrefix("fd00:ec2::/32"),
	netip.MustParsePrefix("100.100.100.200/32"),
	netip.MustParsePrefix("224.0.0.0/4"), netip.MustParsePrefix("ff00::/8"),
}

// checkOperators judges an address that an operator's URL leads to. It may be private.
func checkOperators(address netip.Addr) error {
	for _, forbidden := range beyondOperators {
		if forbidden.Contains(address.Unmap().WithZone("")) {
			return fmt.Errorf("%w: %s is link-local or reserved", ErrForbiddenAddress, address)
		}
	}
	return nil
}

// CheckOperatorsHost judges a host that is an address. A name is judged when it is dialled.
func CheckOperatorsHost(host string) error {
	if address, err := netip.ParseAddr(host); err == nil {
		return checkOperators(address)
	}
	return nil
}

// dialer checks the address that is dialled, so a name cannot change its answer after the check.
func dialer(check func(netip.Addr) error) *net.Dialer {
	return &net.Dialer{Timeout: dialTimeout, Control: func(_, address string, _ syscall.RawConn) error {
		parsed, err := netip.ParseAddrPort(address)
		if err != nil {
			return err
		}
		return check(parsed.Addr())
	}}
}

// OperatorsDialer is for an operator's servers that do not speak HTTP.
func OperatorsDialer() *net.Dialer { return dialer(checkOperators) }

// ForOperators returns a client for URLs that an operator has given. It trusts the
// system's certificates unless roots are given, and uses the environment's proxy.
func ForOperators(roots *x509.CertPool) *http.Client {
	transport := newTransport(OperatorsDialer(), roots)
	transport.Proxy = func(request *http.Request) (*url.URL, error) {
		if err := CheckOperatorsHost(request.URL.Hostname()); err != nil { // a proxy would dial it for us
			return nil, err
		}
		return http.ProxyFromEnvironment(request)
	}
	return newClient(transport, MaxBodyBytes)
}

func newTransport(dialer *net.Dialer, roots *x509.CertPool) *http.Transport {
	return &http.Transport{
		DialContext: dialer.DialContext, TLSClientConfig: &tls.Config{RootCAs: roots}, ForceAttemptHTTP2: true,
		MaxResponseHeaderBytes: maxHeaderBytes, MaxIdleConns: 64, MaxIdleConnsPerHost: 8, IdleConnTimeout: time.Minute,
	}
}

func newClient(transport http.RoundTripper, maxBytes int64) *http.Client {
	return &http.Client{
		Transport: limited{transport, maxBytes}, Timeout: Timeout,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
}

// limited fails the reading of a body that is too large, once it has been decompressed.
type limited struct {
	http.RoundTripper
	maxBytes int64
}

func (l limited) RoundTrip(request *http.Request) (*http.Response, error) {
	response, err := l.RoundTripper.RoundTrip(request)
	if err == nil {
		response.Body = http.MaxBytesReader(nil, response.Body, l.maxBytes)
	}
	return response, err
}

// StatusError is an answer other than 200.
type StatusError int

func (s StatusError) Error() string { return fmt.Sprintf("the answer has the status %d", int(s)) }

// Get asks for JSON, with a bearer token if one is given, and returns the body and headers of a 200.
func Get(ctx context.Context, client *http.Client, location, bearer string) ([]byte, http.Header, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, location, nil)
	if err != nil {
		return nil, nil, WithoutURL(err)
	}
	request.Header.Set("Accept", "application/json")
	request.Header.Set("User-Agent", "Latchkey")
	if bearer != "" {
		request.Header.Set("Authorization", "Bearer "+bearer)
	}
	response, err := client.Do(request)
	if err != nil {
		return nil, nil, WithoutURL(err)
	}
	defer func() { _ = response.Body.Close() }()
	if response.StatusCode != http.StatusOK {
		return nil, response.Header, StatusError(response.StatusCode)
	}
	body, err := io.ReadAll(response.Body)
	if tooLarge, ok := errors.AsType[*http.MaxBytesError](err); ok {
		err = fmt.Errorf("the answer is larger than %d bytes", tooLarge.Limit)
	}
	return body, response.Header, err
}

// WithoutURL takes from a request's error its URL, whose query may hold a secret.
func WithoutURL(err error) error {
	if failed, ok := errors.AsType[*url.Error](err); ok {
		return failed.Err
	}
	return err
}

// IsLoopback reports whether a host is this machine by its very name (RFC 6761 §6.3).
func IsLoopback(host string) bool {
	address, err := netip.ParseAddr(host)
	return strings.HasSuffix("."+strings.ToLower(host), ".localhost") || err == nil && address.IsLoopback()
}

// IsSecure reports whether a URL is https, or http on loopback, and has no credentials or fragment.
func IsSecure(location string) bool {
	parsed, err := url.Parse(location)
	return err == nil && parsed.Hostname() != "" && parsed.User == nil && !strings.Contains(location, "#") &&
		(parsed.Scheme == "https" || parsed.Scheme == "http" && IsLoopback(parsed.Hostname()))
}
