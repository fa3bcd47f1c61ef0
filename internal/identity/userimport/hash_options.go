package userimport

import (
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/latchkey/latchkey/internal/identity/password"
	"github.com/latchkey/latchkey/internal/identity/userimport/document"
)

const maxOptionsBytes = 16 << 10

// HashOptions holds the hashing parameters that are not part of the hashes themselves.
type HashOptions struct {
	password.Secret
	// SaltPosition applies to bare digests whose salt is in another column.
	SaltPosition password.Position
}

// ReadHashOptions reads JSON, or the text that the Firebase console shows. Its errors never quote a value.
func ReadHashOptions(from io.Reader) (options HashOptions, err error) {
	decoded := transform.NewReader(from, unicode.BOMOverride(unicode.UTF8.NewDecoder()))
	text, err := io.ReadAll(io.LimitReader(decoded, maxOptionsBytes+1))
	if err != nil {
		return options, err
	}
	if len(text) > maxOptionsBytes {
		return options, errors.New("the file is larger than 16 KiB")
	}
	members, err := optionsIn(bytes.TrimSpace(text))
	if err != nil {
		return options, err
	}
	var keys password.FirebaseKeys
	for i, member := range members {
		if !options.set(&keys, document.Fold(member.Name), member.Text) {
			return options, fmt.Errorf("option %d is unknown, or its value is not valid; "+
				"there are pepper, pepper_position and salt_position (before or after), "+
				"and Firebase's hash_config with the algorithm SCRYPT", i+1)
		}
	}
	if options.Firebase != nil {
		return options, keys.Check()
	}
	if options.Pepper == "" && options.SaltPosition == "" {
		return options, errors.New("the file gives no pepper, no salt_position and no Firebase keys")
	}
	return options, nil
}

func optionsIn(text []byte) (members []document.Member, err error) {
	if !bytes.HasPrefix(text, []byte("{")) {
		endsOption := func(r rune) bool { return strings.ContainsRune("\r\n,{}", r) }
		for line := range strings.FieldsFuncSeq(string(text), endsOption) {
			name, value, _ := strings.Cut(line, ":")
			if folded := document.Fold(name); folded == "pepper" {
				return nil, errors.New(`write a pepper as JSON: {"pepper": "..."}`)
			} else if folded != "" && folded != "hashconfig" {
				members = append(members, document.TextMember(name, strings.Trim(value, " \t\"'")))
			}
		}
		return members, nil
	}
	var exact struct {
		Pepper string `json:"pepper"`
	}
	object, err := document.ParseJSON(text)
	if err != nil || json.Unmarshal(text, &exact, json.MatchCaseInsensitiveNames(true)) != nil {
		return nil, errors.New("the JSON is not valid")
	}
	if inner := object.Take("hashconfig"); !inner.Empty() {
		object.Members = append(object.Members, inner.Members...)
	}
	if object.Take("pepper"); exact.Pepper != "" { // ParseJSON trims spaces, which count in a pepper
		object.Members = append(object.Members, document.TextMember("pepper", exact.Pepper))
	}
	return object.Members, nil
}

func (o *HashOptions) set(keys *password.FirebaseKeys, name, value string) (ok bool) {
	var err error
	position := password.Position(value)
	switch name {
	case "pepper":
		o.Pepper = value
		return true
	case "pepperposition":
		o.PepperPosition = position
		return position == password.Before || position == password.After
	case "saltposition":
		o.SaltPosition = position
		return position == password.Before || position == password.After
	case "algorithm":
		return strings.EqualFold(value, "scrypt")
	case "base64signerkey", "signerkey":
		keys.SignerKey, err = base64.StdEncoding.DecodeString(value)
	case "base64saltseparator", "saltseparator":
		keys.SaltSeparator, err = base64.StdEncoding.DecodeString(value)
	case "rounds":
		keys.Rounds, err = strconv.ParseInt(value, 10, 32)
	case "memcost", "memorycost":
		keys.MemoryCost, err = strconv.ParseInt(value, 10, 32)
	default:
		return false
	}
	o.Firebase = keys
	return err == nil
}
