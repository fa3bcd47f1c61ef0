package view

import (
	"github.com/latchkey/latchkey/storage"
)

type Hook = Resource[storage.Hook, HookInfo]

type HookInfo struct {
	Secret string `json:"secret,omitzero" doc:"Shown only once, when it is generated."`
}

func OfHook(h *storage.Hook) Hook { return Hook{h, HookInfo{h.Secret}} }
