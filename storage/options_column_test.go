package storage

import (
	"reflect"
	"testing"
)

func TestTheOptionsColumnKeepsUnknownKeysAndNoSecret(t *testing.T) {
	type embedded struct {
		Paths WordList `bun:"-" json:"paths"`
	}
	type model struct {
		embedded
		Column  string  `json:"column"`
		Secret  string  `bun:"-" json:"secret" is:"required secret"`
		Cleared bool    `bun:"-" json:"cleared"`
		Timeout *Millis `bun:"-" json:"timeout"`
	}
	column := optionsColumn(`{"cleared":true,"newer":[1]}`)
	written := model{embedded: embedded{WordList{"/a"}}, Column: "c", Secret: "s", Timeout: new(Millis(0))}
	if err := column.encode(&written); err != nil || column != `{"newer":[1],"paths":["/a"],"timeout":0}` {
		t.Fatalf("encoded %s, %v", column, err)
	}
	var read model
	written.Column, written.Secret = "", ""
	if err := column.decode(&read); err != nil || !reflect.DeepEqual(read, written) {
		t.Errorf("decoded %+v, %v; want %+v", read, err, written)
	}
}
