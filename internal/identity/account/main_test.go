package account_test

import (
	"context"
	"os"
	"strings"
	"testing"

	"golang.org/x/crypto/bcrypt"

	"github.com/latchkey/latchkey/internal/identity/account"
	"github.com/latchkey/latchkey/internal/identity/password"
	"github.com/latchkey/latchkey/internal/identity/role"
	"github.com/latchkey/latchkey/internal/identity/throttle"
	"github.com/latchkey/latchkey/internal/identity/upstream"
	"github.com/latchkey/latchkey/internal/platform/metrics"
	"github.com/latchkey/latchkey/internal/testkit/must"
	"github.com/latchkey/latchkey/internal/testkit/testdb"
	"github.com/latchkey/latchkey/internal/testkit/testdb/opened"
	"github.com/latchkey/latchkey/storage"
)

func TestMain(m *testing.M) { os.Exit(testdb.Main(m)) }

const rightPassword = "correct horse"

var unlimited = &throttle.Limiter{Digest: strings.Clone}

func newService(db *storage.DB, cost int) *account.Service {
	m := metrics.New()
	manager := &account.Manager{DB: db, Hasher: password.NewHasher(cost, 4, m), Metrics: m, DefaultRole: role.Viewer}
	return &account.Service{
		Registrar: &account.Registrar{
			Manager: manager, Throttle: unlimited,
			SendVerification: func(context.Context, storage.Handle, *storage.User) error { return nil },
		},
		Directory: &upstream.Service{DB: db},
	}
}

func each(t *testing.T, test func(t *testing.T, accounts *account.Service)) {
	t.Helper()
	opened.Each(t, func(t *testing.T, db *storage.DB) { test(t, newService(db, bcrypt.MinCost)) })
}

func signup(email, username string) account.Signup {
	return account.Signup{Profile: account.Profile{Email: email, Username: username}, Password: rightPassword}
}

func register(t *testing.T, accounts *account.Service, email, username string) error {
	t.Helper()
	_, err := accounts.Register(t.Context(), signup(email, username))
	return err
}

func logIn(t *testing.T, accounts *account.Service, identifier, text string) error {
	t.Helper()
	_, err := accounts.Authenticate(t.Context(), account.Credentials{Identifier: identifier, Password: text})
	return err
}

func users(t *testing.T, accounts *account.Service) []*storage.User {
	t.Helper()
	all, _, err := accounts.List(t.Context(), storage.UserFilter{Limit: 100})
	must.Succeed(t, err)
	return all
}
