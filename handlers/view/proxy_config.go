package view

import (
	"cmp"
	"embed"
	"net/url"
	"strings"
	"sync"
	"text/template"

	"github.com/latchkey/latchkey/internal/access/client"
)

// DefaultAppURL stands for the app in a proxy's configuration until the operator says where it is.
const DefaultAppURL = "http://127.0.0.1:3000"

//go:embed proxies
var proxyFiles embed.FS

var proxyTemplates = sync.OnceValue(func() *template.Template {
	return template.Must(template.ParseFS(proxyFiles, "proxies/*"))
})

// ProxyConfig is what puts the login in front of a proxy client's app, in each proxy's language.
type ProxyConfig struct {
	Nginx   string `json:"nginx"`
	Caddy   string `json:"caddy"`
	Traefik string `json:"traefik"`
}

// Backends is where a proxy reaches the server and the app.
type Backends struct{ Latchkey, App string }

// WithBackends adds the configuration of proxies, if it is a proxy client.
func (c Client) WithBackends(backends Backends) Client {
	c.Backends = backends
	return c
}

// identityHeaders are what follows X-Auth- in the headers that the app gets.
var identityHeaders = []string{
	"Subject", "User-Id", "Username", "Name", "Email", "Email-Verified", "Groups", "Roles", "Permissions", "Scope",
	"Client-Id",
}

// proxyInput is what the templates are given.
type proxyInput struct {
	Backends
	ID      string
	Origins []proxySite
	Headers []proxyHeader
}

type proxySite struct {
	client.Origin
	Name, Port string
}

type proxyHeader struct{ Name, Variable string }

// Query is the start of what the proxy asks.
func (in proxyInput) Query() string { return "client=" + url.QueryEscape(in.ID) + "&preflight=allow" }

// Label is the id as Traefik's names may have it.
func (in proxyInput) Label() string {
	return strings.NewReplacer("@", "-", ".", "-", ":", "-", "~", "-", "+", "-").Replace(in.ID)
}

// OverTLS reports whether the server is reached over https.
func (in proxyInput) OverTLS() bool { return strings.HasPrefix(in.Latchkey, "https:") }

// ProxyConfig returns nil for any other type of client.
func (c Client) ProxyConfig() *ProxyConfig {
	origins := client.Origins(c.Stored)
	latchkey, err := url.Parse(c.Backends.Latchkey)
	if len(origins) == 0 || err != nil || latchkey.Host == "" {
		return nil
	}
	in := proxyInput{
		ID: c.Stored.ID,
		Backends: Backends{Latchkey: latchkey.Scheme + "://" + latchkey.Host,
			App: cmp.Or(c.Backends.App, DefaultAppURL)},
	}
	for _, origin := range origins {
		site := proxySite{Origin: origin, Port: "80"}
		if origin.IsSecure() {
			site.Port = "443"
		}
		site.Port = cmp.Or((&url.URL{Host: origin.Host}).Port(), site.Port)
		site.Name = strings.TrimSuffix(origin.Host, ":"+site.Port)
		in.Origins = append(in.Origins, site)
	}
	for _, name := range identityHeaders {
		in.Headers = append(in.Headers, proxyHeader{
			Name: "X-Auth-" + name, Variable: "auth_" + strings.ReplaceAll(strings.ToLower(name), "-", "_"),
		})
	}
	render := func(name string) string {
		var text strings.Builder
		if err := proxyTemplates().ExecuteTemplate(&text, name, in); err != nil {
			panic(err) // a fault of the embedded template, whatever the client
		}
		return strings.TrimSpace(text.String()) + "\n"
	}
	return &ProxyConfig{Nginx: render("nginx.conf"), Caddy: render("Caddyfile"), Traefik: render("traefik.yaml")}
}

// Blocks lists the configurations under their proxies' names.
func (p *ProxyConfig) Blocks() []Setting {
	if p == nil {
		return nil
	}
	return []Setting{{"nginx", p.Nginx}, {"Caddy", p.Caddy}, {"Traefik", p.Traefik}}
}
