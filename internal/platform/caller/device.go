package caller

import (
	"strings"
	"unicode"
)

const maxDeviceBytes = 256

// Device is the user agent made fit for storing: short, valid and printable.
func (c Caller) Device() string {
	short := strings.ToValidUTF8(c.UserAgent[:min(len(c.UserAgent), maxDeviceBytes)], "")
	return strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return -1
	}, short)
}
