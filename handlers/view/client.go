package view

import (
	"fmt"
	"reflect"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/latchkey/latchkey/internal/access/client"
	"github.com/latchkey/latchkey/storage"
)

// Client is an OAuth client: a member for each of [client.Shown], and ClientFacts.
type Client struct {
	Stored *storage.Client
	// Secret is set only when it has just been made.
	Secret string
	// Issuer, if set, adds the endpoints.
	Issuer   string
	Backends Backends
}

// ClientFacts is what the server, and not the operator, says of a client.
type ClientFacts struct {
	Secret             string       `json:"client_secret,omitzero" doc:"Shown once, when it is made."`
	OldSecretExpiresAt *time.Time   `json:"old_secret_expires_at"`
	CreatedAt          time.Time    `json:"created_at"`
	UpdatedAt          time.Time    `json:"updated_at"`
	ProxyConfig        *ProxyConfig `json:"proxy_config,omitzero" doc:"For the type proxy."`
	Endpoints
}

// OfClient shows a client, with its secret if that was just made.
func OfClient(c *storage.Client, secret string) Client { return Client{Stored: c, Secret: secret} }

// At adds the endpoints of the server at an issuer.
func (c Client) At(issuer string) Client {
	c.Issuer = issuer
	return c
}

// OfClients shows clients without their secrets.
func OfClients(clients []*storage.Client) []Client {
	return All(clients, func(c *storage.Client) Client { return OfClient(c, "") })
}

// Facts returns the client's facts.
func (c Client) Facts() ClientFacts {
	facts := ClientFacts{
		Secret: c.Secret, CreatedAt: c.Stored.CreatedAt.WholeSeconds(), UpdatedAt: c.Stored.UpdatedAt.WholeSeconds(),
		Endpoints: c.Endpoints(), ProxyConfig: c.ProxyConfig(),
	}
	if c.Stored.OldSecretExpiresAt > storage.Now() {
		facts.OldSecretExpiresAt = atOrNull(c.Stored.OldSecretExpiresAt)
	}
	return facts
}

// jsonValue is an option's value as JSON has it.
func jsonValue(option client.Option, c *storage.Client) any {
	values := option.Get(c)
	text := strings.Join(values, " ")
	switch option.Kind {
	case client.Text, client.TypeChoice, client.Secret:
		return text
	case client.Switch:
		return text != ""
	case client.KeySet:
		if text == "" {
			return jsontext.Value(nil)
		}
		return jsontext.Value(text)
	case client.Duration:
		seconds, err := strconv.ParseFloat(text, 64)
		if err != nil {
			return (*int64)(nil)
		}
		return new(int64(seconds))
	default:
		return values
	}
}

// optionField declares an option's member.
func optionField(i int, option client.Option, omit bool, note string) reflect.StructField {
	name := option.Name
	if omit {
		name += ",omitzero"
	}
	return reflect.StructField{
		Name: "Option" + strconv.Itoa(i), Type: reflect.TypeOf(jsonValue(option, new(storage.Client))),
		Tag: reflect.StructTag(fmt.Sprintf("json:%q doc:%q", name, strings.TrimSpace(option.Help+" "+note))),
	}
}

var clientShape = sync.OnceValue(func() reflect.Type {
	var fields []reflect.StructField
	for i, option := range client.Shown {
		note := map[client.Kind]string{client.Duration: "Seconds; null follows the server's setting."}[option.Kind]
		fields = append(fields, optionField(i, option, option.Kind == client.KeySet, note))
	}
	return reflect.StructOf(
		append(fields, reflect.StructField{Name: "ClientFacts", Type: reflect.TypeFor[ClientFacts](), Anonymous: true}))
})

// Shape returns the struct that it is encoded as.
func (Client) Shape() reflect.Type { return clientShape() }

// MarshalJSONTo implements json.MarshalerTo.
func (c Client) MarshalJSONTo(encoder *jsontext.Encoder) error {
	shown := reflect.New(clientShape()).Elem()
	for i, option := range client.Shown {
		shown.Field(i).Set(reflect.ValueOf(jsonValue(option, c.Stored)))
	}
	shown.Field(len(client.Shown)).Set(reflect.ValueOf(c.Facts()))
	return json.MarshalEncode(encoder, shown.Interface())
}
