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

func check(t *testing.T, cost int, stored, text string) password.CheckResult {
	t.Helper()
	result, err := newHasher(cost).Check(t.Context(), nil, password.Stored{Hash: stored}, text)
	if err != nil {
		t.Fatal(err)
	}
	return result
}

func TestEveryByteCounts(t *testing.T) {
	for _, size := range []int{8, 71, 72, 73, password.MaxBytes} {
		right := strings.Repeat("a", size)
		stored := hash(t, right)
		if result := check(t, bcrypt.MinCost, stored, right); result != (password.CheckResult{Match: true}) {
			t.Errorf("%d bytes: result = %+v", size, result)
		}
		for _, wrong := range []string{right + "a", right[1:], right[1:] + "b", "b" + right[1:]} {
			if check(t, bcrypt.MinCost, stored, wrong).Match {
				t.Errorf("%d bytes: %q was accepted", size, wrong)
			}
		}
	}
}

func TestEquivalentUnicodeFormsAreOnePassword(t *testing.T) {
	for _, pair := range [][2]string{
		{"caf\u00e9 au lait", "cafe\u0301 au lait"},
		{"비밀번호 비밀번호", norm.NFD.String("비밀번호 비밀번호")},
	} {
		for i, set := range pair {
			if result := check(t, bcrypt.MinCost, hash(t, set),
				pair[1-i]); result != (password.CheckResult{Match: true}) {
				t.Errorf("set as %+q, typed as %+q: result = %+v", set, pair[1-i], result)
			}
		}
	}
	if check(t, bcrypt.MinCost, hash(t, "caf\u00e9 au lait"), "cafe au lait").Match {
		t.Error("an accent did not count")
	}
}

func TestCheaperHashIsUpgradedByTheRightPasswordOnly(t *testing.T) {
	const higher, right = bcrypt.MinCost + 1, "correct horse"
	stored := hash(t, right)
	if result := check(t, higher, stored, "wrong horse"); result != (password.CheckResult{}) {
		t.Errorf("wrong password: result = %+v", result)
	}
	upgrade := check(t, higher, stored, right).Upgrade
	if cost, err := bcrypt.Cost([]byte(upgrade)); err != nil || cost != higher {
		t.Fatalf("the upgrade's cost = %d, %v", cost, err)
	}
	if result := check(t, bcrypt.MinCost, upgrade, right); result != (password.CheckResult{Match: true}) {
		t.Errorf("a hash of higher cost: result = %+v", result)
	}
}

func TestAnotherSystemsHashWorksAndIsUpgraded(t *testing.T) {
	const typed = "cafe\u0301 au lait"
	foreign, err := bcrypt.GenerateFromPassword([]byte(typed), bcrypt.MinCost)
	if err != nil {
		t.Fatal(err)
	}
	result := check(t, bcrypt.MinCost, string(foreign), typed)
	if !result.Match || !check(t, bcrypt.MinCost, result.Upgrade, norm.NFC.String(typed)).Match {
		t.Errorf("result = %+v", result)
	}
}

func TestMissingOrDamagedHashMatchesNothing(t *testing.T) {
	for _, text := range []string{"", "no such password"} {
		if check(t, bcrypt.MinCost, "", text).Match {
			t.Errorf("%q matches no hash at all", text)
		}
	}
	damaged := password.Stored{Hash: "damaged"}
	result, err := newHasher(bcrypt.MinCost).Check(t.Context(), nil, damaged, "damaged")
	if err == nil || result.Match {
		t.Errorf("Check = %+v, %v", result, err)
	}
}
