package mail

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/mail"
	"net/textproto"
	"strings"
	"time"

	"github.com/wneessen/go-mail/smtp"

	"github.com/latchkey/latchkey/internal/platform/outbox"
)

// quitLimit is how long a relay has to say goodbye. By then the outcome is known.
const quitLimit = time.Second

// envelope is one mail as a relay is given it.
type envelope struct {
	// helo is our fully qualified name, or "" if we have none.
	helo     string
	from, to string
	content  []byte
}

func (r *Relay) send(ctx context.Context, e envelope) error {
	return r.talk(ctx, e.helo, func(client *smtp.Client) error { return transfer(client, e) })
}

// talk connects and signs in, does some business, and says goodbye.
func (r *Relay) talk(ctx context.Context, helo string, business func(*smtp.Client) error) error {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", r.address())
	if err != nil {
		return err
	}
	defer conn.Close()
	// The library takes no context; closing the connection ends a stalled talk.
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	client, err := r.greet(conn, cmp.Or(r.helo, helo, addressLiteral(conn.LocalAddr())))
	if err == nil {
		if err = r.signIn(client); err == nil {
			err = business(client)
		}
		_, _ = conn.SetDeadline(time.Now().Add(quitLimit)), client.Quit()
	}
	if errors.Is(err, net.ErrClosed) && ctx.Err() != nil {
		return fmt.Errorf("no answer from the relay (%w): %w", ctx.Err(), err)
	}
	return err
}

// greet opens the talk, with the protection that the URL asks for or not at all.
func (r *Relay) greet(conn net.Conn, helo string) (*smtp.Client, error) {
	secure := &tls.Config{ServerName: r.host, MinVersion: tls.VersionTLS12}
	if r.security == implicitTLS {
		conn = tls.Client(conn, secure)
	}
	client, err := smtp.NewClient(conn, r.host)
	switch {
	case errors.As(err, new(tls.RecordHeaderError)):
		return nil, errors.New("the relay does not speak TLS from the start: write smtp:// for STARTTLS")
	case err != nil && r.security != implicitTLS && r.port == "465":
		return nil, fmt.Errorf("greeting (port 465 usually needs smtps://): %w", err)
	case err != nil:
		return nil, fmt.Errorf("greeting: %w", err)
	}
	if err := client.Hello(helo); err != nil {
		return nil, fmt.Errorf("EHLO %s (helo=NAME in LATCHKEY_SMTP_URL sets another name): %w", helo, err)
	}
	if r.security != startTLS {
		return client, nil
	}
	if offered, _ := client.Extension("STARTTLS"); !offered {
		return nil, errors.New("the relay does not offer STARTTLS: on a network that you trust, " +
			"add ?tls=off to LATCHKEY_SMTP_URL")
	}
	if err := client.StartTLS(secure); err != nil {
		return nil, fmt.Errorf("STARTTLS: %w", err)
	}
	return client, nil
}

// Check goes as far as naming the sender to the relay, and sends no mail.
func (s *Sender) Check(ctx context.Context) error {
	return s.Relay.talk(ctx, qualifiedName(s.Host, domainOf(s.From.Address)), func(client *smtp.Client) error {
		client.SkipSMTPUTF8(isASCII(s.From.Address))
		if err := client.Mail(path(s.From.Address)); err != nil {
			return fmt.Errorf("MAIL FROM: %w", err)
		}
		return nil
	})
}

func transfer(client *smtp.Client, e envelope) error {
	// RFC 6531 §3.2. A mail that asks for SMTPUTF8 without need can bounce at a later hop that lacks it.
	client.SkipSMTPUTF8(isASCII(e.from + e.to))
	switch offered, _ := client.Extension("SMTPUTF8"); {
	case !offered && !isASCII(e.from):
		return errors.New("the relay lacks SMTPUTF8, so LATCHKEY_MAIL_FROM must be ASCII before its @")
	case !offered && !isASCII(e.to):
		return fmt.Errorf("%w: the relay lacks SMTPUTF8, which the recipient's address needs", outbox.ErrUndeliverable)
	}
	if err := client.Mail(path(e.from)); err != nil {
		return fmt.Errorf("MAIL FROM: %w", err)
	}
	if err := client.Rcpt(path(e.to)); err != nil {
		return refusal("RCPT TO", err)
	}
	body, err := client.Data()
	if err != nil {
		return refusal("DATA", err)
	}
	if _, err := body.Write(e.content); err != nil {
		return refusal("DATA", err)
	}
	return refusal("DATA", body.Close())
}

// path puts an address in angle brackets, and quotes what needs it.
func path(address string) string { return (&mail.Address{Address: address}).String() }

// refusal makes only "no such mailbox" final. Others are often a setting that the operator will fix.
func refusal(command string, err error) error {
	if err == nil {
		return nil
	}
	if reply, ok := errors.AsType[*textproto.Error](err); ok && strings.HasPrefix(reply.Msg+" ", "5.1.1 ") {
		return fmt.Errorf("%w: the mailbox does not exist", outbox.ErrUndeliverable)
	}
	return fmt.Errorf("%s: %w", command, err)
}
