// Package set compares short lists of names, such as scopes, audiences and roles.
package set

import "slices"

// ContainsAll reports whether list contains every wanted name.
func ContainsAll(list, wanted []string) bool {
	return !slices.ContainsFunc(wanted, func(name string) bool { return !slices.Contains(list, name) })
}

// Intersect returns the requested names that are also allowed, in the requested order.
func Intersect(requested, allowed []string) []string {
	return slices.DeleteFunc(slices.Clone(requested), func(name string) bool { return !slices.Contains(allowed, name) })
}

// Without returns the names in all that are not in others, in their original order.
func Without(all, others []string) []string {
	return slices.DeleteFunc(slices.Clone(all), func(name string) bool { return slices.Contains(others, name) })
}

// Union returns the names of both lists, sorted and without duplicates.
func Union(a, b []string) []string {
	return slices.Compact(slices.Sorted(slices.Values(slices.Concat(a, b))))
}
