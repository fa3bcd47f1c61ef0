package admin_test

import (
	"encoding/csv"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/must"
)

// Hashes of importedPassword, made with libxcrypt, libargon2 and Python's hashlib.
const (
	importedPassword = "cafe\u0301 au lait"
	importedBcrypt   = "$2b$04$abcdefghijklmnopqrstuu.oMTCQjdCbYvSW3IQEvGWmdb6wOIFXe"
	importedArgon2   = "$argon2id$v=19$m=64,t=2,p=2$Y29hcnNlIHNlYSBzYWx0$c1/SRKxYQt1dH5wYDEcvmf0n/AZnX0lTXfboEImFlMo"
	importedPBKDF2   = "pbkdf2_sha256$1000$seasalt$HWdWINvbQIZJrnAOOKV+qObiBOySCBT9kdJm3vTrzoc="
	importedUUID     = "0b6f3c1e-52a7-4d19-8c44-7e90a1b2c3d4"
)

func TestImportedUsersLogIn(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		server := site.Start(t)
		printed := fixture.ImportText(t, site, "id;email;naam;role;enabled;password;createdAt;shoe size\n"+
			importedUUID+";argon@example.com;A;EDITOR;true;\""+importedArgon2+"\";;1\n"+
			"40;bcrypt@example.com;B;GUEST;true;{bcrypt}"+importedBcrypt+";2020-01-02 03:04:05;2\n"+
			"3;django@example.com;D;;true;"+importedPBKDF2+";;3\n"+
			";none@example.com;N;;true;;;4\n"+
			"5;off@example.com;O;ADMIN;false;"+importedBcrypt+";;5\n").WantSuccess(t).Stdout
		for _, text := range []string{
			"imported: 5", "without permissions: editor", "shoe size", "reset it to log in: 1", "role grant",
		} {
			expect.Mentions(t, printed, text)
		}
		users := map[string]*harness.User{}
		for name, want := range map[string]string{
			"argon": "41 [editor]", "bcrypt": "40 [guest]", "django": "3 [user]",
		} {
			account := harness.Account{Email: name + "@example.com", Password: importedPassword}
			server.Login(t, account.Email, "not the password").Want(t, http.StatusUnauthorized)
			server.SignIn(t, account)
			users[name] = server.SignIn(t, account).User
			expect.Equal(t, name, fmt.Sprint(users[name].ID, users[name].Roles), want)
		}
		expect.Equal(t, "UUID", users["argon"].UUID, importedUUID)
		expect.Equal(t, "creation", users["bcrypt"].CreatedAt.Unix(), 1577934245)
		expect.SameSet(t, "upgraded", site.SQL(t, "SELECT id FROM users WHERE password_hash LIKE '{latchkey%'"),
			"3", "40", "41")
		server.Login(t, "none@example.com", importedPassword).Want(t, http.StatusUnauthorized)
		expect.Mentions(t, expect.Unauthorized(t, server.Login(t, "off@example.com", importedPassword)).
			Message, "disabled")

		next := server.SignIn(t, server.SignUp(t)).User
		expect.Equal(t, "the next registration", fmt.Sprint(next.ID, next.Roles), "43 [user]")
		expect.Equal(t, "audit", site.SQL(t, "SELECT detail FROM audit_events WHERE action = 'users.imported'"),
			[]string{"users=5 new_roles=1"})
	})
}

func TestFailedImportAndDryRunChangeNothing(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		fixture.ImportText(t, site, "id,uuid,email,username\n1,,kept@example.com,kept\n2,"+importedUUID+
			",gone@example.com,\n").WantSuccess(t)
		site.Run(t, "user", "delete", "2")
		before := site.State(t)

		const clashes = "id,email,username,role,password\n1,KEPT@example.com,Kept,new,\n2,a@example.com,a,,\n" +
			"900,b@example.com,b,,\n900,B@example.com,B,,\n" + importedUUID + ",c@example.com,,,\n"
		for _, flags := range [][]string{nil, {"--dry-run"}} {
			fixture.ImportText(t, site, clashes, flags...).
				WantFailure(t, "row 2: id is taken by user 1", "row 2: email is taken", "row 2: username is taken",
					"row 3: id belonged to the deleted", "row 5: id is the same as in row 4",
					"row 5: email is the same",
					"row 5: username is the same",
					"row 6: uuid belonged", "problems in the file: 8")
		}
		fixture.ImportText(t, site, "id,email,role\n900,kept@example.com,new\n").WantFailure(t, "row 2: email is taken")
		failed := fixture.ImportText(t, site, "email,password\nkept@example.com,hunter2\nnobody,\n")
		expect.Omits(t, failed.WantFailure(t, "row 2: password_hash", "row 2: email is taken", "row 3: Invalid email").
			Stderr+failed.Stdout, "hunter2")
		expect.Mentions(t, fixture.ImportText(t, site, "id,email,role\n900,new@example.com,new\n", "--dry-run").
			WantSuccess(t).Stdout, "permissions: new")
		expect.Equal(t, "the database", site.State(t), before)

		fixture.ImportText(t, site, "email\nnext@example.com\n").WantSuccess(t)
		expect.Equal(t, "the next id", site.SQL(t, "SELECT max(id) FROM users"), []string{"3"})
	})
}

func TestRegistrationsDuringAnImport(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		server := site.Start(t)
		const imported, mostRegistered = 600, 500
		text := "email\n"
		for i := range imported {
			text += fmt.Sprintf("u%d@example.com\n", i)
		}
		done, registered := make(chan struct{}), 0
		t.Run("together", func(t *testing.T) {
			go func() {
				defer close(done)
				t.Run("import", func(t *testing.T) { fixture.ImportText(t, site, text).WantSuccess(t) })
			}()
			defer func() { <-done }()
			for running := true; running && registered < mostRegistered; registered++ {
				select {
				case <-done:
					running = false
				default:
				}
				server.SignUp(t)
			}
		})
		expect.Equal(t, "users", site.Count(t, "users"), imported+registered)
		expect.Equal(t, "users with a role", site.Count(t, "user_roles"), imported+registered)
	})
}

func TestExportThenImportKeepsEverything(t *testing.T) {
	harness.Each(t, func(t *testing.T, site *harness.Site) {
		fixture.ImportText(t, site, `[
			{"id":9007199254740993,"email":"+a@example.com","username":"NULL","name":"=1+1;@x",
			"given_name":"'=2","family_name":"'t \"Hoen\", é ?",
			 "phone":"+31 6","avatar":"/a.png","roles":["admin","editor"],"email_verified":true,"password_hash":"`+importedArgon2+`",
			 "created_at":"2020-01-02T03:04:05.678901Z","updated_at":"2021-01-01","last_login_at":"2022-01-01"},
			{"id":2,"email":"b@example.com","roles":[],"disabled":true}]`).WantSuccess(t)
		stored := func() []string {
			return append(site.SQL(t, "SELECT * FROM users ORDER BY id"),
				site.SQL(t, "SELECT * FROM user_roles ORDER BY 1, 2")...)
		}
		want := stored()
		expect.Mentions(t, want[1], `9007199254740993`)
		expect.Mentions(t, want[1], `NULL null =1+1;@x '=2 't "Hoen", é ?`)
		for name, start := range map[string]string{"u.csv": "id,uuid,", "u.json": "[\n{", "u.jsonl": `{"id":2,`} {
			expect.Mentions(t, site.Run(t, "user", "export", name).Stderr, "Left out: sessions")
			path := filepath.Join(site.WorkDir(), name)
			info, err := os.Stat(path)
			must.Succeed(t, err)
			expect.Equal(t, "mode", info.Mode().Perm(), 0o600)
			text, err := os.ReadFile(path)
			must.Succeed(t, err)
			expect.Equal(t, "start of "+name, string(text[:len(start)]), start)

			site.SQL(t, "DELETE FROM users")
			site.Run(t, "user", "import", name)
			expect.Equal(t, "users after "+name, stored(), want)
		}
		tryCommand(t, site, "user export u.csv").WantFailure(t, "exists")
		rows, err := csv.NewReader(strings.NewReader(site.Run(t, "user", "export").Stdout)).ReadAll()
		must.Succeed(t, err)
		expect.Equal(t, "guarded cells", rows[2][2:9], []string{
			"'+a@example.com", "true", "'NULL", "'=1+1;'@x", "''=2", `'t "Hoen", é ?`, "'+31 6",
		})
	})
}
