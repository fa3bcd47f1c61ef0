package outbox

// Limits are the maximum numbers of concurrent delivery attempts for one queue on one replica.
type Limits struct {
	Total, PerDestination int
}

// slots counts the attempts in flight.
type slots struct {
	free, perDestination int
	// inUse has a count for each destination key and each group. They cannot collide, because only keys have a slash.
	inUse map[string]int
}

func newSlots(limits Limits) *slots {
	return &slots{free: max(limits.Total, 1), perDestination: max(limits.PerDestination, 1), inUse: map[string]int{}}
}

// groupHasRoom lets a group use up to a third as many slots as are free. A single group thus gets a quarter of the
// total, and each stalled group leaves most of the remaining slots to the others.
func (s *slots) groupHasRoom(key string) bool { return 3*s.inUse[groupOf(key)] < s.free }

// acquire reserves a slot, unless the destination or its group is at its limit.
func (s *slots) acquire(key string) bool {
	if s.inUse[key] >= s.perDestination || !s.groupHasRoom(key) {
		return false
	}
	s.free--
	s.inUse[key]++
	s.inUse[groupOf(key)]++
	return true
}

func (s *slots) release(key string) {
	s.free++
	for _, name := range []string{key, groupOf(key)} {
		if s.inUse[name]--; s.inUse[name] == 0 {
			delete(s.inUse, name)
		}
	}
}
