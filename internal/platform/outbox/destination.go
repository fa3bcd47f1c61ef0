package outbox

import (
	"crypto/sha256"
	"encoding/base64"
	"strings"

	"github.com/latchkey/latchkey/internal/platform/ticket"
)

// Destination is where a message goes. Concurrency is limited for each destination and for each group.
type Destination struct {
	// Group is a set of receivers that may all be slow at once, such as a mail domain or a client.
	Group string
	// Member is optional. It is one receiver in the group that may be slow by itself, such as a mailbox.
	Member string
}

// key returns the stored form: two digests joined by a slash, so that a group's keys sort together. For a sealed
// message the digests are keyed, so that the database alone cannot confirm a guessed destination.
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

// after returns a cursor that sorts between key and the next key.
func after(key string) string { return key + "!" }

// afterGroup returns a cursor that sorts between key's group and the next group.
func afterGroup(key string) string { return groupOf(key) + "0" } // '0' follows '/'
