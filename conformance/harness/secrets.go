package harness

import (
	"encoding/base64"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"sync"
)

// minSecret is the length of the shortest secret to look for. A log may well contain a short one, such as "password".
const minSecret = 12

const secretNames = `(?:\w*password|\w*token|\w*secret)`

// Secrets are found by pattern, not by parsing, because a deliberately malformed body contains secrets too.
var (
	jsonSecret = regexp.MustCompile(`(?i)"` + secretNames + `"\s*:\s*"([^"]+)"`)
	formSecret = regexp.MustCompile(`(?:^|&)` + secretNames + `=([^&]+)`)
	// endOfJSONName is a part of jsonSecret that is quick to search for, and that pages lack.
	endOfJSONName = regexp.MustCompile(`"\s*:`)
)

// secrets is every password, token and secret that a site's test has seen.
type secrets struct{ seen sync.Map }

func (s *secrets) add(secret string) {
	// Only a JWT's signature is secret. Searching for the signature alone also finds a partly logged token.
	if parts := strings.Split(secret, "."); len(parts) == 3 && len(parts[2]) >= minSecret {
		secret = parts[2]
	}
	if len(secret) >= minSecret {
		s.seen.Store(secret, struct{}{})
	}
}

func (s *secrets) addFromURL(text string) {
	if parsed, err := url.Parse(text); err == nil {
		password, _ := parsed.User.Password()
		s.add(password)
	}
}

// maxScanBytes limits how much of a body is searched, because the race detector makes the search slow.
const maxScanBytes = 8 << 10

func (s *secrets) addFromJSON(body []byte) {
	body = body[:min(len(body), maxScanBytes)]
	if !endOfJSONName.Match(body) {
		return
	}
	for _, match := range jsonSecret.FindAllSubmatch(body, -1) {
		s.add(string(match[1]))
	}
}

func (s *secrets) addFromForm(form string) {
	for _, match := range formSecret.FindAllStringSubmatch(form[:min(len(form), maxScanBytes)], -1) {
		decoded, _ := url.QueryUnescape(match[1])
		s.add(match[1])
		s.add(decoded)
	}
}

func (s *secrets) addFromRequest(request *http.Request, body []byte) {
	s.addFromForm(request.URL.RawQuery)
	if strings.Contains(request.Header.Get("Content-Type"), "form-urlencoded") {
		s.addFromForm(string(body))
	} else {
		s.addFromJSON(body)
	}
	_, credentials, _ := strings.Cut(request.Header.Get("Authorization"), " ")
	s.add(credentials)
	if basic, err := base64.StdEncoding.DecodeString(credentials); err == nil {
		_, secret, _ := strings.Cut(string(basic), ":")
		s.add(secret)
	}
}

// inspect fails the test if a process's output shows a secret, a race or a panic.
func (s *secrets) inspect(t T, what, text string) {
	t.Helper()
	for _, marker := range []string{"DATA RACE", "panic:", "panic serving"} {
		if at := strings.Index(text, marker); at >= 0 {
			t.Errorf("%s has %s", what, text[at:min(len(text), at+6000)])
		}
	}
	for secret := range s.seen.Range {
		if at := strings.Index(text, secret.(string)); at >= 0 {
			t.Errorf("%s shows the secret %.40q after %q", what, secret, text[max(0, at-200):at])
		}
	}
}
