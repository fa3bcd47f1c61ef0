package storage

import "context"

type gateKey struct{}

// Gate is a transaction's first step. An error from it fails the transaction.
type Gate func(ctx context.Context, tx Handle) error

// WithGate returns a context under which every transaction must pass a gate.
func WithGate(ctx context.Context, gate Gate) context.Context {
	return context.WithValue(ctx, gateKey{}, gate)
}

func hasGate(ctx context.Context) bool { return ctx.Value(gateKey{}) != nil }

func passGate(ctx context.Context, tx Handle) error {
	if gate, ok := ctx.Value(gateKey{}).(Gate); ok {
		return gate(ctx, tx)
	}
	return nil
}
