package verifier_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"time"

	"github.com/latchkey/latchkey/internal/testkit/must"
	"github.com/latchkey/latchkey/verifier"
)

func Example() {
	server := newIssuer() // stands in for Latchkey

	v, err := verifier.New(context.Background(), verifier.Config{
		Issuer: "https://auth.test", Audiences: []string{"https://orders.test"},
		ClientID: clientID, ClientSecret: clientSecret,
		MaxStaleness: 5 * time.Minute,
		HTTPClient:   server.client(), // not needed for a real server
	})
	if err != nil {
		log.Fatal(err)
	}
	defer v.Close()

	orders := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		claims, _ := verifier.FromContext(r.Context())
		fmt.Fprintln(w, "the orders of user", claims.UserID)
	})
	mux := http.NewServeMux()
	mux.Handle("GET /orders", v.RequireScope("orders:read")(orders))
	mux.Handle("DELETE /orders", v.RequireRole("admin")(orders))

	for _, method := range []string{http.MethodGet, http.MethodDelete} {
		request, response := httptest.NewRequest(method, "/orders", nil), httptest.NewRecorder()
		request.Header.Set("Authorization", "Bearer "+server.key.sign(nil))
		mux.ServeHTTP(response, request)
		fmt.Print(response.Code, " ", response.Body)
	}
	// Output:
	// 200 the orders of user 7
	// 403 {"error":"insufficient_scope","error_description":"The access token lacks a required role"}
}

func ExampleVerifier_Verify() {
	server := newIssuer() // stands in for Latchkey
	server.revoke(entry{Kind: "session", ID: "logged-out"})
	v := must.Value(verifier.New(context.Background(), server.config()))
	defer v.Close()

	for _, token := range []string{server.key.sign(nil), server.key.sign(fields{"sid": "logged-out"})} {
		claims, err := v.Verify(context.Background(), token)
		switch {
		case errors.Is(err, verifier.ErrUnavailable):
			fmt.Println("try again later")
		case err != nil:
			fmt.Println(err)
		default:
			fmt.Println(claims.Email, claims.HasPermission("post:write"))
		}
	}
	// Output:
	// ada@example.com true
	// verifier: revoked token
}

func ExampleClaims_Decode() {
	server := newIssuer() // stands in for Latchkey
	v := must.Value(verifier.New(context.Background(), server.config()))
	defer v.Close()
	claims := must.Value(v.Verify(context.Background(), server.key.sign(fields{"phone_number": "+1 555 0100"})))

	var more struct {
		Phone string `json:"phone_number"`
	}
	if err := claims.Decode(&more); err != nil {
		log.Fatal(err)
	}
	fmt.Println(more.Phone)
	// Output: +1 555 0100
}
