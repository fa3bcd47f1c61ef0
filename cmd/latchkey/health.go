package main

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/spf13/cobra"

	"github.com/latchkey/latchkey/cmd/latchkey/config"
)

const healthTimeout = 5 * time.Second

type readiness struct {
	Ready  bool   `json:"ready"`
	URL    string `json:"url,omitempty"`
	Reason string `json:"reason,omitempty"`
}

func healthCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "health",
		Short: "Check whether the running server is ready",
		Long: `Request /readyz from the server on this machine. The exit status is 0 if it is
ready, and 1 otherwise. This command needs neither the database nor a secret.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			location, err := readinessURL(os.Environ())
			if err == nil {
				err = checkReadiness(cmd.Context(), location)
			}
			if err == nil {
				return report(cmd, readiness{Ready: true, URL: location}, "The server at %s is ready.", location)
			}
			if wantsJSON(cmd) {
				err = errors.Join(err, report(cmd, readiness{URL: location, Reason: err.Error()}, ""))
			}
			return fmt.Errorf("not ready: %w", err)
		},
	}
}

func readinessURL(environ []string) (string, error) {
	location, err := config.LocalURL(environ)
	if err != nil {
		return "", err
	}
	location.Path = "/readyz"
	if location.Port() == "0" {
		return "", errors.New("LATCHKEY_ADDR has port 0: set it to the address that the server printed")
	}
	return location.String(), nil
}

func checkReadiness(ctx context.Context, location string) error {
	ctx, cancel := context.WithTimeout(ctx, healthTimeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, location, nil)
	if err != nil {
		return err
	}
	// A bare transport uses no proxy and follows no redirect. The certificate is not verified, because it is for the
	// public host name and the request carries no secret.
	transport := &http.Transport{TLSClientConfig: &tls.Config{InsecureSkipVerify: true}}
	response, err := transport.RoundTrip(request)
	if err != nil {
		return fmt.Errorf("%s does not answer: %w", location, err)
	}
	defer response.Body.Close()
	var body struct {
		Status string `json:"status"`
		Error  struct {
			Message string `json:"message"`
		} `json:"error"`
	}
	err = json.UnmarshalRead(io.LimitReader(response.Body, 1<<10), &body)
	switch {
	case response.StatusCode != http.StatusOK && body.Error.Message != "":
		return fmt.Errorf("%s answers %d: %q", location, response.StatusCode, body.Error.Message)
	case response.StatusCode != http.StatusOK:
		return fmt.Errorf("%s answers %d", location, response.StatusCode)
	case err != nil || body.Status != "ok":
		return fmt.Errorf("%s is answered by something other than Latchkey", location)
	}
	return nil
}
