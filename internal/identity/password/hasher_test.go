package password_test

import (
	"strings"
	"testing"

	"golang.org/x/crypto/bcrypt"
	"golang.org/x/text/unicode/norm"

	"github.com/latchkey/latchkey/internal/identity/password"
	"github.com/latchkey/latchkey/internal/platform/metrics"
)

func newHasher(cost int) *password.Hasher { return password.NewHasher(cost, 2, metrics.New()) }

func hash(t *testing.T, text string) string {
	t.Helper()
	stored, err := newHasher(bcrypt.MinCost).Hash(t.Context(), text)
	if err != nil {
		t.Fatal(err)
	}
	return stored
}

func check(t *testing.T, cost int, stored, text string) password.Verdict {
	t.Helper()
	verdict, err := newHasher(cost).Check(t.Context(), stored, text)
	if err != nil {
		t.Fatal(err)
	}
	return verdict
}

func TestEveryByteCounts(t *testing.T) {
	for _, size := range []int{8, 71, 72, 73, password.MaxBytes} {
		right := strings.Repeat("a", size)
		stored := hash(t, right)
		if verdict := check(t, bcrypt.MinCost, stored, right); verdict != (password.Verdict{Right: true}) {
			t.Errorf("%d bytes: verdict = %+v", size, verdict)
		}
		for _, wrong := range []string{right + "a", right[1:], right[1:] + "b", "b" + right[1:]} {
			if check(t, bcrypt.MinCost, stored, wrong).Right {
				t.Errorf("%d bytes: %q was accepted", size, wrong)
			}
		}
	}
}

func TestEquivalentSpellingsAreOnePassword(t *testing.T) {
	for _, pair := range [][2]string{
		{"caf\u00e9 au lait", "cafe\u0301 au lait"},
		{"비밀번호 비밀번호", norm.NFD.String("비밀번호 비밀번호")},
	} {
		for i, set := range pair {
			if verdict := check(t, bcrypt.MinCost, hash(t, set),
				pair[1-i]); verdict != (password.Verdict{Right: true}) {
				t.Errorf("set as %+q, typed as %+q: verdict = %+v", set, pair[1-i], verdict)
			}
		}
	}
	if check(t, bcrypt.MinCost, hash(t, "caf\u00e9 au lait"), "cafe au lait").Right {
		t.Error("an accent did not count")
	}
}

func TestCheaperHashIsUpgradedByTheRightPasswordOnly(t *testing.T) {
	const higher, right = bcrypt.MinCost + 1, "correct horse"
	stored := hash(t, right)
	if verdict := check(t, higher, stored, "wrong horse"); verdict != (password.Verdict{}) {
		t.Errorf("wrong password: verdict = %+v", verdict)
	}
	upgrade := check(t, higher, stored, right).Upgrade
	if cost, err := bcrypt.Cost([]byte(upgrade)); err != nil || cost != higher {
		t.Fatalf("the upgrade's cost = %d, %v", cost, err)
	}
	if verdict := check(t, bcrypt.MinCost, upgrade, right); verdict != (password.Verdict{Right: true}) {
		t.Errorf("a dearer hash: verdict = %+v", verdict)
	}
}

func TestAnotherSystemsHashWorksAndIsUpgraded(t *testing.T) {
	const typed = "cafe\u0301 au lait"
	foreign, err := bcrypt.GenerateFromPassword([]byte(typed), bcrypt.MinCost)
	if err != nil {
		t.Fatal(err)
	}
	verdict := check(t, bcrypt.MinCost, string(foreign), typed)
	if !verdict.Right || !check(t, bcrypt.MinCost, verdict.Upgrade, norm.NFC.String(typed)).Right {
		t.Errorf("verdict = %+v", verdict)
	}
}

func TestMissingOrDamagedHashAdmitsNobody(t *testing.T) {
	for _, text := range []string{"", "no such password"} {
		if check(t, bcrypt.MinCost, "", text).Right {
			t.Errorf("%q matches no hash at all", text)
		}
	}
	if verdict, err := newHasher(bcrypt.MinCost).Check(t.Context(), "damaged", "damaged"); err == nil || verdict.Right {
		t.Errorf("Check = %+v, %v", verdict, err)
	}
}
