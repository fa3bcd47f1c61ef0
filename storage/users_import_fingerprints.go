package storage

import (
	"hash/maphash"
	"slices"
)

// maxFingerprints bounds their memory to 48 MiB.
const maxFingerprints = 6 << 20

var fingerprintSeed = maphash.MakeSeed()

// fingerprints can show that no value came twice, which spares the database a sort for each column.
type fingerprints struct {
	// shards keep each slice small, so that growing one copies little.
	shards [256][]uint64
	count  int
}

// add notes a value that is not empty.
func (f *fingerprints) add(column, value string) {
	if value == "" {
		return
	}
	if f.count++; f.count <= maxFingerprints {
		sum := maphash.Comparable(fingerprintSeed, [2]string{column, value})
		f.shards[byte(sum)] = append(f.shards[byte(sum)], sum)
	}
}

// takeDistinct reports whether the values are certain to differ. It can say so only once.
func (f *fingerprints) takeDistinct() bool {
	defer func() { *f = fingerprints{count: maxFingerprints + 1} }()
	return f.count <= maxFingerprints && !slices.ContainsFunc(f.shards[:], func(sums []uint64) bool {
		slices.Sort(sums)
		return len(slices.Compact(sums)) < len(sums)
	})
}
