package audit

import (
	"os"
	"regexp"
	"slices"
	"testing"

	"github.com/latchkey/latchkey/internal/testkit/must"
)

func TestActionsListsEveryAction(t *testing.T) {
	source, err := os.ReadFile("action.go")
	must.Succeed(t, err)
	declared := regexp.MustCompile(`Action = "(.+)"`).FindAllStringSubmatch(string(source), -1)
	if len(declared) != len(Actions) {
		t.Errorf("%d actions are declared, and %d listed", len(declared), len(Actions))
	}
	for _, match := range declared {
		if !slices.Contains(Actions, Action(match[1])) {
			t.Errorf("no webhook can ask for %s", match[1])
		}
	}
}
