package outbox

// Limits bound the tries that one replica has under way for a queue.
type Limits struct {
	Total, PerDestination int
}

// slots counts the tries under way.
type slots struct {
	free, perDestination int
	// held counts by destination key and by group, which never look alike.
	held map[string]int
}

func newSlots(limits Limits) *slots {
	return &slots{free: max(limits.Total, 1), perDestination: max(limits.PerDestination, 1), held: map[string]int{}}
}

// groupHasRoom lets a group grow to a third of what is free. One alone gets a quarter of
// the total, and each that gets stuck leaves most of the rest to the others.
func (s *slots) groupHasRoom(key string) bool { return 3*s.held[groupOf(key)] < s.free }

// take reserves a slot, if the destination may have another.
func (s *slots) take(key string) bool {
	if s.held[key] >= s.perDestination || !s.groupHasRoom(key) {
		return false
	}
	s.free--
	s.held[key]++
	s.held[groupOf(key)]++
	return true
}

func (s *slots) release(key string) {
	s.free++
	for _, name := range []string{key, groupOf(key)} {
		if s.held[name]--; s.held[name] == 0 {
			delete(s.held, name)
		}
	}
}
