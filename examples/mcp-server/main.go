// Command mcp-server is an MCP server that requires a Latchkey login. Its argument is a file with the output of
// `latchkey client create --type api --open --json`.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"net/http"
	"net/url"
	"os"
	"time"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/latchkey/latchkey/verifier"
)

// registration is this API's client registration in Latchkey.
type registration struct {
	Issuer    string   `json:"issuer"`
	ID        string   `json:"client_id"`
	Secret    string   `json:"client_secret"`
	Audiences []string `json:"audiences"`
	Scopes    []string `json:"scopes"`
}

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: mcp-server CLIENT.json")
	}
	api, err := readRegistration(os.Args[1])
	if err == nil {
		err = serve(api)
	}
	log.Fatal(err)
}

func readRegistration(path string) (api registration, err error) {
	text, err := os.ReadFile(path)
	if err == nil {
		err = json.Unmarshal(text, &api)
	}
	if err == nil && (len(api.Audiences) != 1 || len(api.Scopes) == 0) {
		err = errors.New("the client needs a --scope, and this server's URL as its one --audience")
	}
	return api, err
}

func serve(api registration) error {
	v, err := verifier.New(context.Background(), verifier.Config{
		Issuer: api.Issuer, Resource: api.Audiences[0], Scopes: api.Scopes, ClientID: api.ID, ClientSecret: api.Secret,
	})
	if err != nil {
		return err
	}
	defer v.Close()
	resourceURL, err := url.Parse(api.Audiences[0])
	if err != nil {
		return err
	}

	address, behindProxy := resourceURL.Host, resourceURL.Scheme == "https"
	if behindProxy {
		address = "localhost:3000"
	}

	// The handler is stateless, so that each tool call sees the user of its own request.
	tools := mcp.NewStreamableHTTPHandler(serverFor,
		&mcp.StreamableHTTPOptions{Stateless: true, DisableLocalhostProtection: behindProxy})
	mux := http.NewServeMux()
	mux.Handle(v.Metadata())
	mux.Handle("/", v.RequireScope(api.Scopes[0])(tools))

	log.Println("serving", resourceURL, "on", address)
	server := &http.Server{Addr: address, Handler: mux, ReadHeaderTimeout: 10 * time.Second}
	return server.ListenAndServe()
}

func serverFor(r *http.Request) *mcp.Server {
	claims, _ := verifier.FromContext(r.Context())
	server := mcp.NewServer(&mcp.Implementation{Name: "example", Version: "1.0.0"}, nil)
	mcp.AddTool(server, &mcp.Tool{Name: "whoami", Description: "Say who is signed in"},
		func(context.Context, *mcp.CallToolRequest, struct{}) (*mcp.CallToolResult, any, error) {
			text := fmt.Sprintf("You are user %s, through %s.", claims.UserID, claims.ClientID)
			return &mcp.CallToolResult{Content: []mcp.Content{&mcp.TextContent{Text: text}}}, nil, nil
		})
	return server
}
