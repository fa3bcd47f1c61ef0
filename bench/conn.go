package main

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"io"
	"net"
	"net/http/httputil"
	"slices"
	"strconv"
)

const maxAnswer = 1 << 20

// conn is a keep-alive HTTP/1.1 connection. It stands in for net/http's client,
// which would take as much CPU as the servers that it shares the cores with.
type conn struct {
	socket net.Conn
	reader *bufio.Reader
	// index is its place among a run's connections; turn counts its requests.
	index, turn int
	// out, and the last answer's headers and body, are reused from one request to the next.
	out, headers, body []byte

	dial   func(address string) (*conn, error)
	second *conn
}

// dial returns a connection that ends with ctx. Without an address it has no socket.
func dial(ctx context.Context, address string) (*conn, error) {
	c := &conn{dial: func(address string) (*conn, error) { return dial(ctx, address) }}
	if address == "" {
		return c, nil
	}
	socket, err := new(net.Dialer).DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	context.AfterFunc(ctx, func() { _ = socket.Close() })
	c.socket, c.reader = socket, bufio.NewReaderSize(socket, 16<<10)
	return c, nil
}

// secondTo returns the caller's one other connection.
func (c *conn) secondTo(address string) (_ *conn, err error) {
	if c.second == nil {
		c.second, err = c.dial(address)
	}
	return c.second, err
}

func request(method, path, headers, body string) []byte {
	return fmt.Appendf(nil, "%s %s HTTP/1.1\r\nHost: localhost\r\n%sContent-Length: %d\r\n\r\n%s", method, path,
		headers, len(body), body)
}

// exchange returns the body of a 200 answer, which is valid until the next call.
func (c *conn) exchange(request []byte) ([]byte, error) { return c.expecting("HTTP/1.1 200 ", request) }

// expecting is exchange for an answer that starts with the given text.
func (c *conn) expecting(start string, request []byte) ([]byte, error) {
	if _, err := c.socket.Write(request); err != nil {
		return nil, err
	}
	line, err := c.reader.ReadSlice('\n')
	if err != nil {
		return nil, err
	}
	var refusal string
	if !bytes.HasPrefix(line, []byte(start)) {
		refusal = string(bytes.TrimSpace(line))
	}
	if err := c.readRest(); err != nil {
		return nil, err
	}
	if refusal != "" {
		return nil, fmt.Errorf("%s: %.300s", refusal, c.body)
	}
	return c.body, nil
}

// readRest reads the headers, as Go's and Node's servers spell them, and the body.
func (c *conn) readRest() error {
	length := -1
	c.headers = c.headers[:0]
	for {
		line, err := c.reader.ReadSlice('\n')
		if err != nil {
			return err
		}
		if len(line) <= len("\r\n") {
			break
		}
		c.headers = append(c.headers, line...)
		if value, found := bytes.CutPrefix(line, []byte("Content-Length:")); found {
			if length, err = strconv.Atoi(string(bytes.TrimSpace(value))); err != nil || length > maxAnswer {
				return fmt.Errorf("unusable header %q", line)
			}
		}
	}
	if length >= 0 {
		c.body = slices.Grow(c.body[:0], length)[:length]
		_, err := io.ReadFull(c.reader, c.body)
		return err
	}
	body := bytes.NewBuffer(c.body[:0])
	if _, err := body.ReadFrom(io.LimitReader(httputil.NewChunkedReader(c.reader), maxAnswer)); err != nil {
		return err
	}
	c.body = body.Bytes()
	_, err := c.reader.Discard(len("\r\n"))
	return err
}

// member finds a JSON string that has no escapes, by the text that leads up to it.
type member []byte

var (
	accessToken  = member(`"access_token":"`)
	refreshToken = member(`"refresh_token":"`)
	idToken      = member(`"id_token":"`)
)

func (m member) in(body []byte) []byte {
	_, rest, _ := bytes.Cut(body, m)
	value, _, _ := bytes.Cut(rest, []byte(`"`))
	return value
}
