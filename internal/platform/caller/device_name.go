package caller

import (
	"cmp"
	"strings"
)

// mark is a word in a user agent, and what it stands for.
type mark struct{ word, name string }

// Each agent also claims to be those after it, so the order matters.
var (
	browsers = []mark{
		{"Edg", "Edge"}, {"OPR/", "Opera"}, {"SamsungBrowser/", "Samsung Internet"}, {"Firefox/", "Firefox"},
		{"FxiOS/", "Firefox"},
		{"CriOS/", "Chrome"}, {"Chrome/", "Chrome"}, {"Safari/", "Safari"},
	}
	systems = []mark{
		{"iPhone", "iPhone"}, {"iPad", "iPad"}, {"Android", "Android"}, {"CrOS", "ChromeOS"},
		{"Windows", "Windows"}, {"Macintosh", "macOS"}, {"Linux", "Linux"},
	}
)

func firstMark(userAgent string, marks []mark) string {
	for _, m := range marks {
		if strings.Contains(userAgent, m.word) {
			return m.name
		}
	}
	return ""
}

// DeviceName says what a user agent claims to be, such as "Firefox on Windows" or "curl".
func DeviceName(userAgent string) string {
	const maxProgram = 32
	program := firstMark(userAgent, browsers)
	if product, _, _ := strings.Cut(userAgent, "/"); program == "" && product != "Mozilla" &&
		len(product) <= maxProgram {
		program = strings.TrimSpace(product)
	}
	system := firstMark(userAgent, systems)
	if program != "" && system != "" {
		return program + " on " + system
	}
	return cmp.Or(program, system, "Unknown device")
}
