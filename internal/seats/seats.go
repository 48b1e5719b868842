// Package seats limits the connections of a server such that idle ones cannot keep a
// newcomer out. It reads no clock.
package seats

import (
	"net"
	"slices"
	"sync"
	"time"
)

type seat struct {
	conn net.Conn
	// heldUntil is zero for a connection that has nothing to show for its seat.
	heldUntil time.Time
}

// A Table has room for Limit connections. It is safe for concurrent use.
type Table struct {
	Limit int

	mu    sync.Mutex
	seats []seat // the oldest first
}

// Admit seats a newcomer. At a full table it displaces the oldest connection that has never
// held its seat, or else the one whose hold ran out first. The caller closes that one.
func (t *Table) Admit(conn net.Conn, now time.Time) (displaced net.Conn, admitted bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.seats) == t.Limit {
		weakest := slices.MinFunc(t.seats, func(a, b seat) int { return a.heldUntil.Compare(b.heldUntil) })
		if weakest.heldUntil.After(now) {
			return nil, false
		}
		displaced = weakest.conn
		t.remove(displaced)
	}
	t.seats = append(t.seats, seat{conn: conn})
	return displaced, true
}

// Hold keeps a connection's seat until a time. The zero time gives it up.
func (t *Table) Hold(conn net.Conn, until time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if i := slices.IndexFunc(t.seats, func(s seat) bool { return s.conn == conn }); i >= 0 {
		t.seats[i].heldUntil = until
	}
}

// Leave frees a connection's seat, if it still has one.
func (t *Table) Leave(conn net.Conn) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.remove(conn)
}

func (t *Table) remove(conn net.Conn) {
	t.seats = slices.DeleteFunc(t.seats, func(s seat) bool { return s.conn == conn })
}
