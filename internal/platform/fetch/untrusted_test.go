package fetch

import (
	"compress/gzip"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/net/dns/dnsmessage"

	"github.com/latchkey/latchkey/internal/testkit/must"
)

// These IP addresses are only checked. Nothing dials them.
func TestUntrustedURLsReachOnlyPublicAddresses(t *testing.T) {
	byDefault := untrustedIPCheck(nil)
	withRanges := untrustedIPCheck([]netip.Prefix{netip.MustParsePrefix("10.1.0.0/16"),
		netip.MustParsePrefix("169.254.0.0/16")})
	for _, text := range strings.Fields(`127.0.0.1 0.0.0.0 10.0.0.1 172.16.0.1 192.168.1.1 100.64.0.1 169.254.1.1
192.0.2.1 198.18.0.1 224.0.0.1 255.255.255.255 :: ::1 fc00::1 fe80::1 fe80::1%eth0 ::ffff:10.0.0.1 ::10.0.0.1
64:ff9b::a00:1 2002:a00:1:: 2001::1 ff02::1`) {
		for _, check := range []func(netip.Addr) error{byDefault, withRanges} {
			if err := check(netip.MustParseAddr(text)); !errors.Is(err, ErrForbiddenAddress) {
				t.Errorf("%s: got %v", text, err)
			}
		}
	}
	for _, text := range []string{"93.184.215.14", "2606:4700::1", "::ffff:93.184.215.14"} {
		must.Succeed(t, byDefault(netip.MustParseAddr(text)))
	}
	must.Succeed(t, withRanges(netip.MustParseAddr("10.1.2.3")))
}

// resolverOf returns an in-process resolver that resolves every name to 127.0.0.N.
func resolverOf(n func() byte) *net.Resolver {
	answer := func(conn net.Conn) {
		defer conn.Close()
		var size uint16
		var message dnsmessage.Message
		_ = binary.Read(conn, binary.BigEndian, &size)
		if query, _ := io.ReadAll(io.LimitReader(conn, int64(size))); message.Unpack(query) != nil {
			return
		}
		message.Response, message.Authoritative, message.Additionals = true, true, nil
		if asked := message.Questions[0]; asked.Type == dnsmessage.TypeA {
			message.Answers = []dnsmessage.Resource{{
				Header: dnsmessage.ResourceHeader{Name: asked.Name, Class: asked.Class},
				Body:   &dnsmessage.AResource{A: [4]byte{127, 0, 0, n()}},
			}}
		}
		packed, _ := message.Pack()
		_, _ = conn.Write(append(binary.BigEndian.AppendUint16(nil, uint16(len(packed))), packed...))
	}
	return &net.Resolver{PreferGo: true, Dial: func(context.Context, string, string) (net.Conn, error) {
		ours, theirs := net.Pipe()
		go answer(theirs)
		return ours, nil
	}}
}

func TestUntrustedClientLimits(t *testing.T) {
	var reached atomic.Int64
	mux := http.NewServeMux()
	mux.HandleFunc("/good", func(http.ResponseWriter, *http.Request) { reached.Add(1) })
	mux.Handle("/moved", http.RedirectHandler("/good", http.StatusFound))
	mux.HandleFunc("/huge", func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(make([]byte, 4<<20)) })
	mux.HandleFunc("/packed", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Encoding", "gzip")
		packer := gzip.NewWriter(w)
		_, _ = packer.Write(make([]byte, 4<<20))
		_ = packer.Close()
	})
	mux.HandleFunc("/slow", func(w http.ResponseWriter, r *http.Request) {
		for i := 0; i < 150 && r.Context().Err() == nil; i++ {
			_, _ = io.WriteString(w, " ")
			_ = http.NewResponseController(w).Flush()
			time.Sleep(100 * time.Millisecond)
		}
	})
	server := httptest.NewServer(mux)
	defer server.Close()
	named := strings.Replace(server.URL, "127.0.0.1", "app.test.", 1)
	want := func(client *http.Client, location, words string) {
		t.Helper()
		if _, _, err := Get(t.Context(), client, location, ""); !strings.Contains(fmt.Sprint(err), words) {
			t.Errorf("%s: got %v, want %q", location, err, words)
		}
	}

	fixed, allowed := resolverOf(func() byte { return 1 }), []netip.Prefix{netip.MustParsePrefix("127.0.0.1/32")}
	want(NewUntrustedClient(nil, fixed), named+"/good", "not allowed")
	want(NewUntrustedClient(nil, fixed), server.URL+"/good", "not allowed")
	permitted := NewUntrustedClient(allowed, fixed)
	want(permitted, named+"/moved", "status 302")
	want(permitted, named+"/huge", "larger than")
	want(permitted, named+"/packed", "larger than")
	// The error text depends on which of net/http's timers fires first.
	if _, _, err := Get(t.Context(), permitted, named+"/slow", ""); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("a slow body: got %v, want a time-out", err)
	}

	var lookups atomic.Int32
	rebinding := NewUntrustedClient(allowed, resolverOf(func() byte { return byte(lookups.Add(1)) }))
	want(rebinding, named+"/good", "<nil>")
	want(rebinding, named+"/good", "127.0.0.2 is not public")
	if reached.Load() != 1 {
		t.Errorf("the server was reached %d times, want once", reached.Load())
	}
}
