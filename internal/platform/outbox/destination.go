package outbox

import (
	"crypto/sha256"
	"encoding/base64"
	"strings"

	"github.com/latchkey/latchkey/internal/platform/ticket"
)

// Destination is where a message goes.
type Destination struct {
	// Group is what may be slow as a whole, such as a mail domain or a client.
	Group string
	// Member, if any, is a part of the group that may be slow alone, such as a mailbox.
	Member string
}

// key is the stored form: two digests joined by a slash, so that a group's keys sort together.
// For a sealed message they are keyed, and nobody can test a guess against them.
func (d Destination) key(vault ticket.Sealer) string {
	digest := plainDigest
	if vault != nil {
		digest = vault.Digest
	}
	return digest("outbox group "+d.Group) + "/" + digest("outbox member "+d.Group+" "+d.Member)
}

func plainDigest(text string) string {
	sum := sha256.Sum256([]byte(text))
	return base64.RawURLEncoding.EncodeToString(sum[:16])
}

func groupOf(key string) string {
	group, _, _ := strings.Cut(key, "/")
	return group
}

// after sorts behind a key and before the next.
func after(key string) string { return key + "!" }

// afterGroup sorts behind every key of a key's group and before the next group.
func afterGroup(key string) string { return groupOf(key) + "0" } // '0' follows '/'
