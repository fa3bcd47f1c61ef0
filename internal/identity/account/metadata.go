package account

import (
	"context"
	"strings"

	"github.com/latchkey/latchkey/internal/platform/audit"
	"github.com/latchkey/latchkey/internal/platform/option"
	"github.com/latchkey/latchkey/internal/platform/refusal"
	"github.com/latchkey/latchkey/storage"
)

// MetadataChange is an operator's change to a user's metadata.
type MetadataChange = storage.UserMetadata[*string]

// MetadataOptions describes the fields of storage.UserMetadata, both as stored and in a MetadataChange.
var MetadataOptions = option.Of[storage.UserMetadata[string]]()

// SetMetadata writes values into a user's metadata. It returns the fields that changed, and the values' problems.
func SetMetadata(user *storage.User, values option.Values) (changed []option.Option, problems refusal.Fields) {
	trimmed := option.Values{}
	for _, o := range MetadataOptions {
		if values[o.Name] != nil {
			text := strings.TrimSpace(values.Text(o.Name))
			problems.Add(o.Name, valueProblem(o.Label, text))
			trimmed[o.Name] = []string{text}
		}
	}
	if changed = trimmed.PutInto(&user.UserMetadata, MetadataOptions); len(changed) > 0 {
		user.SearchKey = searchKey(user)
	}
	return changed, problems
}

// updateMetadata saves the attributes and the metadata.
func (u *userUpdate) updateMetadata(ctx context.Context, change Change) error {
	var problems refusal.Fields
	var columns []string
	if before := u.user.Attributes; change.Attributes != nil {
		if problems = change.Attributes.Apply(u.user); u.user.Attributes != before {
			columns = append(columns, "attributes")
		}
	}
	changed, invalid := SetMetadata(u.user, option.ValuesOf(MetadataOptions, change.MetadataChange))
	columns = append(columns, strings.Fields(option.Names(changed))...)
	problems.Merge(invalid)
	if err := problems.Err(); err != nil || len(columns) == 0 {
		return err
	}
	if err := Save(ctx, u.tx, u.user, append([]string{"search_key"}, columns...)...); err != nil {
		return err
	}
	return u.record(ctx, audit.UserUpdated, strings.Join(columns, " "))
}
