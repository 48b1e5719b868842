package pft

// A link is an entry's place in a list. It is part of the entry, so that lists
// allocate nothing.
type link struct {
	entry          *entry
	previous, next *link
}

// A list holds entries in order. The zero value is empty.
type list struct{ first, last *link }

// front returns the first entry, or nil.
func (l *list) front() *entry {
	if l.first == nil {
		return nil
	}
	return l.first.entry
}

func (l *list) pushBack(k *link) {
	k.previous, k.next = l.last, nil
	if l.last == nil {
		l.first = k
	} else {
		l.last.next = k
	}
	l.last = k
}

func (l *list) remove(k *link) {
	if k.previous == nil {
		l.first = k.next
	} else {
		k.previous.next = k.next
	}
	if k.next == nil {
		l.last = k.previous
	} else {
		k.next.previous = k.previous
	}
	k.previous, k.next = nil, nil
}

func (l *list) moveToBack(k *link) {
	l.remove(k)
	l.pushBack(k)
}
