package caller_test

import (
	"log/slog"
	"net/netip"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/internal/platform/caller"
)

func TestDeviceIsFitForStoring(t *testing.T) {
	for agent, want := range map[string]string{
		"curl/8.5 (é)":                 "curl/8.5 (é)",
		"a\x00b\r\nc\xffd\u202e":       "abcd",
		strings.Repeat("a", 255) + "é": strings.Repeat("a", 255),
	} {
		if got := (caller.Caller{UserAgent: agent}).Device(); got != want {
			t.Errorf("Device(%q) = %q, want %q", agent, got, want)
		}
	}
}

func TestAddressIsEmptyWithoutARequest(t *testing.T) {
	request := caller.With(t.Context(), &caller.Caller{Address: netip.MustParseAddr("2001:db8::1")})
	if with, without := caller.From(request).AddressText(),
		caller.From(t.Context()).AddressText(); with != "2001:db8::1" || without != "" {
		t.Errorf("addresses = %q and %q", with, without)
	}
}

func TestLogsCarryTheRequestID(t *testing.T) {
	var out strings.Builder
	log := slog.New(caller.LogHandler{Handler: slog.NewTextHandler(&out, nil)}).With("part", "test")
	log.InfoContext(caller.With(t.Context(), &caller.Caller{RequestID: "r1"}), "inside")
	log.InfoContext(t.Context(), "outside")
	if inside, outside, _ := strings.Cut(out.String(), "\n"); !strings.Contains(inside, "request_id=r1") ||
		strings.Contains(outside, "request_id") {
		t.Errorf("log:\n%s", out.String())
	}
}
