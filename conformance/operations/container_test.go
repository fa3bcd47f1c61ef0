package operations_test

import (
	"encoding/json"
	"maps"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/latchkey/latchkey/cmd/latchkey/config"
	"github.com/latchkey/latchkey/conformance/expect"
	"github.com/latchkey/latchkey/conformance/fixture"
	"github.com/latchkey/latchkey/conformance/harness"
	"github.com/latchkey/latchkey/internal/testkit/must"
	"github.com/latchkey/latchkey/internal/testkit/testdb"
)

// These tests use no container engine. They run the binary with the settings and commands from the Dockerfile and
// compose.yaml.

func dockerfileInstruction(t *testing.T, pattern string) string {
	t.Helper()
	match := regexp.MustCompile(`(?m)^` + pattern + ` (.*)$`).FindStringSubmatch(fixture.ProjectFile(t, "Dockerfile"))
	if match == nil {
		t.Fatalf("the Dockerfile has no %s", pattern)
	}
	return match[1]
}

// execForm parses a Dockerfile command. The command must be in exec form, because the image has no shell.
func execForm(t *testing.T, pattern string) (words []string) {
	t.Helper()
	must.Succeed(t, json.Unmarshal([]byte(dockerfileInstruction(t, pattern)), &words))
	return words
}

// imageSettings returns the image's environment, with a directory in place of its volume.
func imageSettings(t *testing.T) harness.Env {
	t.Helper()
	env := harness.Env{}
	for pair := range strings.FieldsSeq(dockerfileInstruction(t, "ENV")) {
		name, value, _ := strings.Cut(pair, "=")
		env[name] = value
	}
	expect.Equal(t, "data directory", env["LATCHKEY_DATA_DIR"], dockerfileInstruction(t, "VOLUME"))
	env["LATCHKEY_DATA_DIR"] = t.TempDir()
	return env
}

func TestDockerfileSettingsAndCommands(t *testing.T) {
	site, port := harness.EmptySQLite(t), freePort(t)
	site.Env = imageSettings(t)
	expect.Equal(t, "command", append(execForm(t, "ENTRYPOINT"), execForm(t, "CMD")...), []string{"latchkey", "serve"})
	usual, err := config.ListenAddress([]string{"LATCHKEY_ADDR=" + site.Env["LATCHKEY_ADDR"]})
	must.Succeed(t, err)
	expect.Equal(t, "address without PORT", string(usual), "0.0.0.0:"+dockerfileInstruction(t, "EXPOSE"))

	site.Env["PORT"] = port
	fixture.FailedServe(t, site, nil).WantFailure(t, "LATCHKEY_ISSUER")
	site.Env["LATCHKEY_ISSUER"] = "http://localhost:8080" // as with `docker run -p 8080:$PORT`
	server := site.Start(t)
	if !regexp.MustCompile(`^http://(\[::\]|0\.0\.0\.0):` + port + `$`).MatchString(server.URL) {
		t.Errorf("listening on %s, want port %s of every interface", server.URL, port)
	}
	expect.Omits(t, server.Log(), "is not a setting")
	probe := execForm(t, "HEALTHCHECK .*CMD")
	expect.Equal(t, "program", probe[0], "latchkey")
	site.Run(t, probe[1:]...)
}

// composeEnvironments returns the environments of compose.yaml's services, as Compose resolves them with a .env file.
func composeEnvironments(t *testing.T, dotEnv harness.Env) (latchkey, postgres harness.Env) {
	t.Helper()
	if _, err := exec.LookPath("docker-compose"); err != nil {
		testdb.Skip(t, "docker-compose is not installed")
	}
	dir, lines := t.TempDir(), ""
	for name, value := range dotEnv {
		lines += name + "=" + value + "\n"
	}
	must.Succeed(t, os.WriteFile(filepath.Join(dir, ".env"), []byte(lines), 0o600))
	shipped := fixture.ProjectFile(t, "compose.yaml")
	must.Succeed(t, os.WriteFile(filepath.Join(dir, "compose.yaml"), []byte(shipped), 0o600))
	var complaints strings.Builder
	compose := exec.CommandContext(t.Context(), "docker-compose", "-f", "compose.yaml", "config")
	compose.Dir, compose.Env, compose.Stderr = dir, []string{"PATH=" + os.Getenv("PATH"), "HOME=" + dir}, &complaints
	printed, err := compose.Output()
	if err != nil {
		t.Fatalf("%v\n%s", err, &complaints)
	}
	var file struct {
		Services map[string]struct{ Environment harness.Env }
	}
	must.Succeed(t, yaml.Unmarshal(printed, &file))
	return file.Services["latchkey"].Environment, file.Services["postgres"].Environment
}

func TestComposePassesEverySetting(t *testing.T) {
	t.Parallel()
	dotEnv := harness.Env{"POSTGRES_PASSWORD": "p"}
	for _, setting := range config.Settings() {
		dotEnv[setting.Name] = "value-of-" + setting.Name
	}
	got, _ := composeEnvironments(t, dotEnv)
	expect.Equal(t, "address", got["LATCHKEY_ADDR"], "0.0.0.0:"+dockerfileInstruction(t, "EXPOSE"))
	for name, want := range dotEnv {
		if name != "DATABASE_URL" && name != "LATCHKEY_ADDR" {
			expect.Equal(t, name, got[name], want)
		}
	}
}

func TestComposeSettingsStartAServer(t *testing.T) {
	site := harness.EmptyPostgres(t)
	const password = "a/b@c%d"
	env, postgres := composeEnvironments(t, harness.Env{
		"LATCHKEY_SECRET": harness.NewSecret(), "POSTGRES_PASSWORD": password, "LATCHKEY_SITE_NAME": "Acme Staff",
	})
	database, err := url.Parse(env["DATABASE_URL"])
	must.Succeed(t, err)
	expect.Equal(t, "user, host and database", []string{database.User.String(), database.Host, database.Path},
		[]string{postgres["POSTGRES_USER"], "postgres", "/" + postgres["POSTGRES_USER"]})
	expect.Equal(t, "passwords", []string{env["PGPASSWORD"], postgres["POSTGRES_PASSWORD"]},
		[]string{password, password})

	// The test's database and port replace those of the containers. The database password is passed as Compose passes
	// it.
	database, err = url.Parse(site.Env["DATABASE_URL"])
	must.Succeed(t, err)
	env["PGPASSWORD"], _ = database.User.Password()
	database.User = url.User(database.User.Username())
	env["DATABASE_URL"], env["LATCHKEY_ADDR"] = database.String(), "127.0.0.1:0"
	site.Env = imageSettings(t)
	maps.Copy(site.Env, env)
	expect.Mentions(t, site.Start(t).Get(t, "/login").String(), "Acme Staff")
}
