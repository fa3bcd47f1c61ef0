package oauth

import (
	"net/http"
	"reflect"

	"github.com/latchkey/latchkey/handlers/web"
	"github.com/latchkey/latchkey/internal/identity/upstream"
)

type logoutForm struct {
	LogoutToken string `json:"logout_token"`
}

// UpstreamRoutes returns the endpoint that receives back-channel logouts from upstreams.
func UpstreamRoutes(upstreams *upstream.Service) web.RouteGroup {
	route := web.Raw("POST /login/{id}/logout", "Receive an upstream's logout token", func(c *web.Call) error {
		err := c.ReadForm()
		if err == nil {
			err = upstreams.Logout(c.Context(), c.PathValue("id"), c.PostForm.Get("logout_token"))
		}
		if err == nil {
			c.Writer.WriteHeader(http.StatusOK)
		}
		return err
	})
	route.Form = reflect.TypeFor[logoutForm]()
	return web.RouteGroup{
		Name: "upstream", Routes: []web.Route{route}, WriteError: writeRefusal, ErrorBody: reflect.TypeFor[errorBody](),
	}
}
