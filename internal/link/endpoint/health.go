package endpoint

import (
	"sync"
	"time"
)

// A State says whether an endpoint can carry data. Its spelling never changes.
type State string

// The states of an endpoint.
const (
	// Up is open and, on TCP, connected. It does not say that data flows.
	Up State = "up"
	// Listening waits for a peer to connect.
	Listening State = "listening"
	// Connecting is dialling a peer.
	Connecting State = "connecting"
	// Down has lost its device, its disk space, its route or its peer's address, and keeps trying.
	Down State = "down"
	// Ended has been closed, or read to its end.
	Ended State = "ended"
	// Failed has stopped for good with an error.
	Failed State = "failed"
)

// Health is how an endpoint is doing.
type Health struct {
	State State
	// Since is when the State began. While that is Up, it gives the uptime.
	Since time.Time
	// Failures is how often the endpoint has gone Down or lost a connection, and Reconnects how often
	// it has come Up again from any state.
	Failures, Reconnects uint64
	// LastUnit is when data last passed, or zero.
	LastUnit time.Time
	// LastError is the latest trouble, which may be over, and LastErrorTime its time.
	LastError     string
	LastErrorTime time.Time
}

// A Monitor keeps the Health of an endpoint. It is safe for concurrent use.
type Monitor struct {
	mu     sync.Mutex
	health Health
	wasUp  bool
}

// Get returns the present health.
func (m *Monitor) Get() Health {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.health
}

// Set changes the state.
func (m *Monitor) Set(state State) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.change(state)
}

// Opened sets Up, unless the endpoint has said otherwise while it was opening.
func (m *Monitor) Opened() {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.health.State == "" {
		m.change(Up)
	}
}

// Resume is for a file that is read again.
func (m *Monitor) Resume() {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.health.State == Ended {
		m.health.State = Up
	}
}

func (m *Monitor) change(state State) {
	h := &m.health
	if h.State == state || h.State == Failed || h.State == Ended && state != Failed {
		return
	}
	h.State, h.Since = state, time.Now()
	switch state {
	case Up:
		if m.wasUp {
			h.Reconnects++
		}
		m.wasUp = true
	case Down:
		h.Failures++
	default: // the other states have no count
	}
}

// Note records an error, and leaves the state as it is.
func (m *Monitor) Note(reason string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.health.LastError, m.health.LastErrorTime = reason, time.Now()
}

// Down notes a failure that the endpoint tries to get over.
func (m *Monitor) Down(err error) {
	m.Note(err.Error())
	m.Set(Down)
}

// CountFailure is for a connection that has broken, which is no state of the endpoint.
func (m *Monitor) CountFailure() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.health.Failures++
}

// End sets Ended, or Failed if there is an error.
func (m *Monitor) End(err error) {
	if err == nil {
		m.Set(Ended)
		return
	}
	m.Note(err.Error())
	m.Set(Failed)
}

// Moved notes that a unit has just passed.
func (m *Monitor) Moved() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.health.LastUnit = time.Now()
}
