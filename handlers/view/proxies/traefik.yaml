{{- define "hosts"}}{{range $i, $site := .Origins}}{{if $i}} || {{end}}Host(`{{$site.Name}}`){{end}}{{end -}}
http:
  routers:
{{- if (index .Origins 0).IsSecure}}
    # websecure stands for your https entry point, which needs http.tls in Traefik's static configuration.
    # A tls section on a router would discard the entry point's, with its certResolver.
{{- end}}
    {{.Label}}-app:
      rule: "{{template "hosts" .}}"
      middlewares: [{{.Label}}-login]
      service: {{.Label}}-app
{{- if (index .Origins 0).IsSecure}}
      entryPoints: [websecure]
{{- end}}
    {{.Label}}-latchkey:
      rule: "({{template "hosts" .}}) && PathPrefix(`/.latchkey/`)"
      service: {{.Label}}-latchkey
{{- if (index .Origins 0).IsSecure}}
      entryPoints: [websecure]
{{- end}}
  middlewares:
    {{.Label}}-login:
      forwardAuth:
        address: "{{.Latchkey}}/forward-auth?{{.Query}}"
        # Latchkey needs only these. It would refuse a forged header that the next rule drops.
        authRequestHeaders: [Cookie, Authorization, DPoP, Accept, Origin, Referer, Sec-Fetch-Mode,
          Sec-WebSocket-Version, X-Requested-With, Access-Control-Request-Method]
        # Takes these from Latchkey's answer, and drops the caller's in any spelling.
        authResponseHeadersRegex: "(?i)^(x[^a-z0-9]auth[^a-z0-9].*|cookie)$"
  services:
    {{.Label}}-app:
      loadBalancer:
        servers: [{url: "{{.App}}"}]
    {{.Label}}-latchkey:
      loadBalancer:
        servers: [{url: "{{.Latchkey}}"}]
