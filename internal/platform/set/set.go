// Package set compares short lists of names, such as scopes, audiences and roles.
package set

import "slices"

// Includes reports whether every wanted word is among those held.
func Includes(held, wanted []string) bool {
	return !slices.ContainsFunc(wanted, func(word string) bool { return !slices.Contains(held, word) })
}

// Common returns, in their order, those of the asked words that are allowed.
func Common(asked, allowed []string) []string {
	return slices.DeleteFunc(slices.Clone(asked), func(word string) bool { return !slices.Contains(allowed, word) })
}

// Without returns, in their order, the words that are not among the others.
func Without(all, others []string) []string {
	return slices.DeleteFunc(slices.Clone(all), func(word string) bool { return slices.Contains(others, word) })
}

// Union returns the words of both lists, sorted and once each.
func Union(a, b []string) []string {
	return slices.Compact(slices.Sorted(slices.Values(slices.Concat(a, b))))
}
