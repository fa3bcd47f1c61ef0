package harness

import (
	"bytes"
	"context"
	"fmt"
	"os/exec"

	"github.com/latchkey/latchkey/internal/testkit/testdb"
)

// preparedSecret seals the keys of every prepared Postgres database. SQLite's is in its data directory.
var preparedSecret = NewSecret()

// prepared is a database as the binary leaves it before its first serve: migrated, and
// with its keys. Making the two RSA keys costs more than most tests do.
var prepared = testdb.Template{Fill: func(db testdb.Database) error {
	path, err := binary()
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	keys := func(args ...string) []byte {
		cmd := exec.CommandContext(ctx, path, append([]string{"keys"}, args...)...)
		cmd.Dir, cmd.Env = db.Dir, []string{"GORACE=atexit_sleep_ms=0", "LATCHKEY_DATA_DIR=" + db.Dir}
		if db.URL != "" {
			cmd.Env = append(cmd.Env, "DATABASE_URL="+db.URL, "LATCHKEY_SECRET="+preparedSecret)
		}
		output, _ := cmd.CombinedOutput() // The listing tells whether it worked.
		return output
	}
	// Revoking a key that does not exist makes the first keys, and then fails. A serve
	// would also record its token lives and cache times, which many tests shorten.
	output := keys("revoke", "none")
	if listing := keys("list"); !bytes.Contains(listing, []byte("RS256")) {
		return fmt.Errorf("preparing a database made no keys:\n%s%s", output, listing)
	}
	return nil
}}
