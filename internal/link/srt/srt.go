// Package srt carries a stream in the messages of SRT, as the connections of package stream.
package srt

import (
	"bytes"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/dcp/dcp/internal/keyfile"
	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/internal/link/endpoint"
	"github.com/dcp/dcp/internal/link/srt/protocol"
	"github.com/dcp/dcp/internal/link/stream"
)

const (
	defaultLatency = 120 * time.Millisecond
	// minWindow is the fewest messages that SRT lets an end hold. It does for an output's
	// receiving half, since what a caller sends there is discarded.
	minWindow = 32
	// patientWindow paces a source that can wait, such as a file at full speed.
	patientWindow = 512
	// sharedWindow is how many messages all connections of an end keep for resending.
	sharedWindow = 128 << 10
)

// Check reads the file that an address names.
func Check(a address.Address) error {
	_, err := passphraseOf(a)
	return err
}

func passphraseOf(a address.Address) (string, error) {
	if a.PassphraseFile == "" {
		return a.Passphrase, nil
	}
	text, err := keyfile.Read(a.PassphraseFile)
	passphrase := string(bytes.TrimSpace(text))
	if err == nil {
		err = address.CheckPassphrase(passphrase)
	}
	if err != nil {
		return "", fmt.Errorf("passphrase-file: %w", err)
	}
	return passphrase, nil
}

// An end makes the SRT connections of one address, and sums their counts.
type end struct {
	address  address.Address
	role     address.Role
	listener *listener // nil for a caller
	log      *slog.Logger
	health   *endpoint.Monitor
	// maxUnacknowledged is the most messages that one connection keeps for resending.
	maxUnacknowledged int

	mu     sync.Mutex
	config protocol.Config
	open   map[*conn]bool
	closed protocol.Stats // of the connections that have ended
}

func newEnd(a address.Address, role address.Role, log *slog.Logger, health *endpoint.Monitor) (*end, error) {
	passphrase, err := passphraseOf(a)
	if err != nil {
		return nil, err
	}
	if warning := keyfile.Exposure(a.PassphraseFile); warning != "" {
		log.Warn(warning)
	}
	if a.LatencyHint != "" {
		log.Warn(a.LatencyHint)
	}
	config := protocol.Config{
		ReceiveLatency: a.ReceiveLatency.Or(a.Latency.Or(defaultLatency)),
		PeerLatency:    a.PeerLatency.Or(a.Latency.Value),
		Passphrase:     passphrase,
		KeyLength:      a.KeyLength.Value,
		StreamID:       a.StreamID,
		Timeout:        a.Timeout.Value,
		Window:         protocol.MaxWindow,
	}
	if role == address.AsOutput {
		config.Window = minWindow
	}
	return &end{address: a, role: role, config: config, log: log, health: health, maxUnacknowledged: protocol.MaxWindow, open: map[*conn]bool{}}, nil
}

func (e *end) link() (stream.Link, error) {
	if !e.address.Listens(e.role) {
		return stream.Link{Dial: (&dialer{end: e}).dial}, nil
	}
	l, err := e.listen()
	if err != nil {
		return stream.Link{}, err
	}
	e.listener = l
	return stream.Link{Listener: l}, nil
}

// OpenInput opens an SRT input.
func OpenInput(in *endpoint.InputEnv) (endpoint.Source, error) {
	e, err := newEnd(in.Address, address.AsInput, in.Log, &in.Health)
	if err != nil {
		return nil, err
	}
	link, err := e.link()
	if err != nil {
		return nil, err
	}
	return source{stream.OpenInput(in, link), e}, nil
}

// OpenOutput opens an SRT output.
func OpenOutput(out *endpoint.OutputEnv) (endpoint.Destination, error) {
	e, err := newEnd(out.Address, address.AsOutput, out.Log, &out.Health)
	if err != nil {
		return nil, err
	}
	if !out.Drop {
		e.maxUnacknowledged = patientWindow
	}
	link, err := e.link()
	if err != nil {
		return nil, err
	}
	return destination{stream.OpenOutput(out, link), e}, nil
}

type source struct {
	endpoint.Source
	end *end
}

func (s source) Abilities() endpoint.InputAbilities {
	abilities := s.Source.Abilities()
	abilities.Renew = s.end.renew
	abilities.TwoWay = func() *endpoint.TwoWayInputStats {
		t := s.end.totals()
		return &endpoint.TwoWayInputStats{RoundTrip: t.RoundTrip, Requests: t.Requests, Saved: t.Saved, Malformed: t.Malformed}
	}
	return abilities
}

type destination struct {
	endpoint.Destination
	end *end
}

func (d destination) Abilities() endpoint.OutputAbilities {
	abilities := d.Destination.Abilities()
	abilities.Renew = d.end.renew
	abilities.TwoWay = func() *endpoint.TwoWayOutputStats {
		t := d.end.totals()
		return &endpoint.TwoWayOutputStats{
			RoundTrip: t.RoundTrip, Requests: t.Requests, ResentUnits: t.Resent, ResentBytes: t.ResentBytes,
			Undelivered: t.Undelivered, Malformed: t.Malformed,
		}
	}
	return abilities
}

func (e *end) remember(c *conn) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.open[c] = true
}

func (e *end) forget(c *conn) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.closed.RoundTrip = 0
	e.closed.Add(c.stats())
	delete(e.open, c)
}

// sendWindow returns how many messages a connection may keep for resending.
func (e *end) sendWindow() int {
	e.mu.Lock()
	defer e.mu.Unlock()
	return min(e.maxUnacknowledged, max(minWindow, sharedWindow/max(len(e.open), 1)))
}

// totals has the longest round trip of the open connections, or else that of the last.
func (e *end) totals() protocol.Stats {
	e.mu.Lock()
	defer e.mu.Unlock()
	t := e.closed
	if len(e.open) > 0 {
		t.RoundTrip = 0
	}
	for c := range e.open {
		t.Add(c.stats())
	}
	return t
}
