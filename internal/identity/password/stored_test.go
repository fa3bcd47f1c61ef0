package password_test

import (
	"strings"
	"testing"

	"golang.org/x/crypto/bcrypt"
	"golang.org/x/text/unicode/norm"

	"github.com/latchkey/latchkey/internal/identity/password"
)

// Hashes of oldPassword, made with libxcrypt, libargon2 and Python's hashlib.
const (
	oldPassword = "cafe\u0301 au lait"
	bcryptTail  = "$04$abcdefghijklmnopqrstuu.oMTCQjdCbYvSW3IQEvGWmdb6wOIFXe"
	argon2Hash  = "$argon2id$v=19$m=64,t=2,p=2$Y29hcnNlIHNlYSBzYWx0$c1/SRKxYQt1dH5wYDEcvmf0n/AZnX0lTXfboEImFlMo"
	pbkdf2Hash  = "pbkdf2_sha256$1000$seasalt$HWdWINvbQIZJrnAOOKV+qObiBOySCBT9kdJm3vTrzoc="
)

var foreignHashes = []string{
	"$2a" + bcryptTail, "$2b" + bcryptTail, "$2y" + bcryptTail, "{bcrypt}$2a" + bcryptTail, "bcrypt$$2b" + bcryptTail,
	argon2Hash, "argon2" + argon2Hash, "{argon2}" + argon2Hash,
	strings.Replace(argon2Hash, "t=2,p=2", "p=2,t=2", 1), pbkdf2Hash,
}

func TestForeignHashesAreCheckedAsTheyWereMadeAndUpgraded(t *testing.T) {
	for _, foreign := range foreignHashes {
		stored, err := newHasher(bcrypt.MinCost).Adopt(foreign)
		if err != nil {
			t.Fatalf("%s %v", foreign, err)
		}
		for _, wrong := range []string{"", "wrong", norm.NFC.String(oldPassword), foreign} {
			if verdict := check(t, bcrypt.MinCost, stored, wrong); verdict != (password.Verdict{}) {
				t.Errorf("%s with %+q: %+v", foreign, wrong, verdict)
			}
		}
		verdict := check(t, bcrypt.MinCost, stored, oldPassword)
		if !verdict.Right || check(t, bcrypt.MinCost, verdict.Upgrade, oldPassword) != (password.Verdict{Right: true}) {
			t.Errorf("%s: %+v", foreign, verdict)
		}
		if again, err := newHasher(bcrypt.MinCost).Adopt(verdict.Upgrade); again != verdict.Upgrade {
			t.Errorf("our own hash is adopted as %q, %v", again, err)
		}
	}
}

func TestForeignBcryptIsCutAt72Bytes(t *testing.T) {
	const of80 = "$2y$04$abcdefghijklmnopqrstuuBzzIgyKkz7xMWYSzkIjUSnxEQFQ0WNe"
	verdict := check(t, bcrypt.MinCost, of80, strings.Repeat("a", 80))
	if !verdict.Right || check(t, bcrypt.MinCost, verdict.Upgrade, strings.Repeat("a", 79)).Right {
		t.Errorf("verdict = %+v; the upgrade must count every byte", verdict)
	}
}

func TestUnfitHashesAreRefused(t *testing.T) {
	costs := func(text string) string { return strings.Replace(argon2Hash, "m=64,t=2,p=2", text, 1) }
	for foreign, cause := range map[string]string{
		"hunter2-in-plain":                                "plain passwords",
		"{noop}hunter2":                                   "plain passwords",
		"$2x" + bcryptTail:                                "whole",
		"$2a" + bcryptTail[:50]:                           "whole",
		"$2a$16" + bcryptTail[3:]:                         "cost above 15",
		costs("m=131073,t=1,p=1"):                         "limits",
		costs("m=65536,t=17,p=1"):                         "limits",
		costs("m=4096,t=1,p=256"):                         "limits",
		costs("m=64,t=0,p=1"):                             "whole",
		costs("m=64,t=1,p=0"):                             "whole",
		argon2Hash[:49]:                                   "whole",
		strings.Replace(pbkdf2Hash, "1000", "5000001", 1): "iterations",
		strings.Replace(pbkdf2Hash, "sea", "\x00", 1):     "is not",
		"pbkdf2_sha256$1000$salt$":                        "whole",
		strings.Repeat("x", 513):                          "longer",
	} {
		if _, err := newHasher(12).Adopt(foreign); err == nil || !strings.Contains(err.Error(), cause) ||
			strings.Contains(err.Error(), foreign) {
			t.Errorf("%q: %v; want %q", foreign, err, cause)
		}
	}
	if _, err := newHasher(16).Adopt("$2a$16" + bcryptTail[3:]); err != nil {
		t.Errorf("a hash at the server's own cost %v", err)
	}
}

func FuzzHashFormats(f *testing.F) {
	for _, foreign := range foreignHashes {
		f.Add(foreign)
	}
	hasher := newHasher(bcrypt.MinCost)
	f.Fuzz(func(t *testing.T, foreign string) {
		stored, err := hasher.Adopt(foreign)
		if err != nil {
			return
		}
		if again, err := hasher.Adopt(stored); again != stored {
			t.Fatalf("%q is adopted again as %q, %v", stored, again, err)
		}
		cheap := strings.Contains(stored, "$04$") || strings.Contains(stored, "$m=64,t=2,") ||
			strings.HasPrefix(stored, "pbkdf2_sha256$1000$")
		if cheap && check(t, bcrypt.MinCost, stored, "not the password").Right {
			t.Fatalf("%q admits a wrong password", stored)
		}
	})
}

// BenchmarkWrongPassword should show about the same time for every kind.
func BenchmarkWrongPassword(b *testing.B) {
	hasher := newHasher(12)
	for kind, stored := range map[string]string{
		"none": "", "bcrypt": "$2b$10" + bcryptTail[3:],
		"argon2id": strings.Replace(argon2Hash, "m=64,t=2,p=2", "m=19456,t=2,p=1", 1),
		"pbkdf2":   strings.Replace(pbkdf2Hash, "1000", "260000", 1),
	} {
		b.Run(kind, func(b *testing.B) {
			for b.Loop() {
				if verdict, err := hasher.Check(b.Context(), stored, "wrong"); err != nil || verdict.Right {
					b.Fatal(verdict, err)
				}
			}
		})
	}
}
