package web

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
)

// A password that confirms a deletion must not travel in the URL, which proxies log.
func TestADeleteRouteReadsItsInputFromTheBody(t *testing.T) {
	type confirmation struct {
		Password string `json:"password"`
	}
	var got string
	route := JSON("DELETE /", "", http.StatusOK, func(_ *Call, in confirmation) (None, error) {
		got = in.Password
		return None{}, nil
	})
	request := httptest.NewRequest(http.MethodDelete, "/?password=query", strings.NewReader(`{"password":"body"}`))
	if err := route.Handle(&Call{Request: request, Writer: httptest.NewRecorder()}); err != nil || got != "body" {
		t.Errorf("got the password %q and the error %v", got, err)
	}
}
