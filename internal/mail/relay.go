package mail

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"strconv"

	gomail "github.com/wneessen/go-mail"

	"github.com/latchkey/latchkey/internal/outbox"
)

var errRelayURL = errors.New("must look like smtp://user:password@host:587 or smtps://user:password@host:465")

// Relay is an SMTP server.
type Relay struct {
	host        string
	implicitTLS bool
	options     []gomail.Option
}

// ParseRelay reads an SMTP URL. Mail holds reset links, so beyond loopback it
// needs TLS unless the URL ends in ?tls=off; on loopback, ?tls=on asks for it.
// Errors never quote the URL.
func ParseRelay(text string) (*Relay, error) {
	location, err := url.Parse(text)
	if err != nil || location.Hostname() == "" || location.Scheme != "smtp" && location.Scheme != "smtps" {
		return nil, errRelayURL
	}
	relay := &Relay{host: location.Hostname(), implicitTLS: location.Scheme == "smtps"}
	port, policy := 587, gomail.TLSMandatory
	address, _ := netip.ParseAddr(relay.host)
	switch {
	case relay.implicitTLS && (location.RawQuery == "" || location.RawQuery == "tls=on"):
		// Our dialler encrypts. Under NoTLS the library would not notice, and would withhold the password.
		port, policy = 465, gomail.TLSOpportunistic
	case location.RawQuery == "tls=on":
	case location.RawQuery != "" && (location.RawQuery != "tls=off" || relay.implicitTLS):
		return nil, errRelayURL
	case location.RawQuery != "" || relay.host == "localhost" || address.IsLoopback():
		policy = gomail.NoTLS
	}
	if location.Port() != "" {
		if port, err = strconv.Atoi(location.Port()); err != nil {
			return nil, errRelayURL
		}
	}
	relay.options = []gomail.Option{gomail.WithTLSPolicy(policy), gomail.WithPort(port), gomail.WithTimeout(outbox.TryLimit)}
	if password, ok := location.User.Password(); ok {
		auth := gomail.SMTPAuthAutoDiscover
		if policy == gomail.NoTLS {
			auth = gomail.SMTPAuthPlainNoEnc
		}
		relay.options = append(relay.options,
			gomail.WithSMTPAuth(auth), gomail.WithUsername(location.User.Username()), gomail.WithPassword(password))
	}
	if _, err := gomail.NewClient(relay.host, relay.options...); err != nil {
		return nil, errRelayURL
	}
	return relay, nil
}

func (r *Relay) send(ctx context.Context, composed *gomail.Msg) error {
	// The library heeds ctx only while dialling; closing the connection ends a stalled talk.
	dial := func(_ context.Context, network, address string) (net.Conn, error) {
		conn, err := new(net.Dialer).DialContext(ctx, network, address)
		if err != nil {
			return nil, err
		}
		context.AfterFunc(ctx, func() { _ = conn.Close() })
		if r.implicitTLS {
			return tls.Client(conn, &tls.Config{ServerName: r.host, MinVersion: tls.VersionTLS12}), nil
		}
		return conn, nil
	}
	client, err := gomail.NewClient(r.host, append([]gomail.Option{gomail.WithDialContextFunc(dial)}, r.options...)...)
	if err != nil {
		return err
	}
	err = client.DialAndSendWithContext(ctx, composed)
	if composed.IsDelivered() {
		return nil // a failed QUIT is no reason to send it again
	}
	// Only "no such mailbox" is final. Other refusals are often a setting that the operator will fix.
	if refused, ok := errors.AsType[*gomail.SendError](err); ok && refused.EnhancedStatusCode() == "5.1.1" {
		return fmt.Errorf("%w: the mailbox does not exist", outbox.ErrUndeliverable)
	}
	return err
}
