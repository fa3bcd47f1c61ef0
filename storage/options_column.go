package storage

import (
	"encoding/json"
	"reflect"
	"slices"
	"strings"
)

// optionsColumn is a JSON object with those options of a model that have no column of their own, so that a new option
// needs no migration. It holds each field that has a json name and is tagged bun:"-", except for secrets.
type optionsColumn string

const noOptions optionsColumn = "{}"

// optionFields returns the fields of a model that belong in its optionsColumn, by their JSON names.
func optionFields(model any) map[string]reflect.Value {
	fields, row := map[string]reflect.Value{}, reflect.ValueOf(model).Elem()
	for _, field := range reflect.VisibleFields(row.Type()) {
		name, _, _ := strings.Cut(field.Tag.Get("json"), ",")
		isSecret := slices.Contains(strings.Fields(field.Tag.Get("is")), "secret")
		if name != "" && field.Tag.Get("bun") == "-" && !isSecret {
			fields[name] = row.FieldByIndex(field.Index)
		}
	}
	return fields
}

// decode copies the column into the model's fields.
func (c optionsColumn) decode(model any) error {
	if c == noOptions {
		return nil
	}
	var members map[string]json.RawMessage
	err := json.Unmarshal([]byte(c), &members)
	for name, field := range optionFields(model) {
		if value, stored := members[name]; stored && err == nil {
			err = json.Unmarshal(value, field.Addr().Interface())
		}
	}
	return err
}

// encode copies the model's fields into the column. It keeps the keys that it does not know, because a newer release
// may have written them during a rolling upgrade.
func (c *optionsColumn) encode(model any) (err error) {
	members := map[string]json.RawMessage{}
	if *c != "" {
		if err := json.Unmarshal([]byte(*c), &members); err != nil {
			return err
		}
	}
	for name, field := range optionFields(model) {
		if field.IsZero() {
			delete(members, name)
		} else if members[name], err = json.Marshal(field.Interface()); err != nil {
			return err
		}
	}
	encoded, err := json.Marshal(members)
	*c = optionsColumn(encoded)
	return err
}
