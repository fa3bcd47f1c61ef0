package storage

import (
	"hash/maphash"
	"slices"
)

// maxFingerprints limits the memory for fingerprints to 48 MiB.
const maxFingerprints = 6 << 20

var fingerprintSeed = maphash.MakeSeed()

// fingerprints holds a hash of each unique value in an import. If all hashes differ, the import has no duplicates,
// and the database does not have to sort each column to look for them.
type fingerprints struct {
	// Sharding keeps each slice small, so that growing a slice copies little.
	shards [256][]uint64
	count  int
}

// add records a value, unless it is empty.
func (f *fingerprints) add(column, value string) {
	if value == "" {
		return
	}
	if f.count++; f.count <= maxFingerprints {
		sum := maphash.Comparable(fingerprintSeed, [2]string{column, value})
		f.shards[byte(sum)] = append(f.shards[byte(sum)], sum)
	}
}

// takeDistinct reports whether all values are certainly distinct. It frees the hashes, so later calls return false.
func (f *fingerprints) takeDistinct() bool {
	defer func() { *f = fingerprints{count: maxFingerprints + 1} }()
	return f.count <= maxFingerprints && !slices.ContainsFunc(f.shards[:], func(sums []uint64) bool {
		slices.Sort(sums)
		return len(slices.Compact(sums)) < len(sums)
	})
}
