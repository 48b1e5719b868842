// Package srt carries a stream in the messages of SRT, as the connections of package stream.
package srt

import (
	"bytes"
	"fmt"
	"log/slog"
	"net"
	"strconv"
	"sync"
	"time"

	gosrt "github.com/datarhei/gosrt"

	"github.com/dcp/dcp/internal/keyfile"
	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/internal/link/endpoint"
	"github.com/dcp/dcp/internal/link/stream"
)

// connectTimeout is short, since a handshake that is lost is not sent again.
const connectTimeout = 2 * time.Second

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
	address address.Address
	role    address.Role
	config  gosrt.Config
	log     *slog.Logger

	mu     sync.Mutex
	open   map[*conn]bool
	closed totals // of the connections that have ended
}

func newEnd(a address.Address, role address.Role, log *slog.Logger) (*end, error) {
	passphrase, err := passphraseOf(a)
	if err != nil {
		return nil, err
	}
	if warning := keyfile.Exposure(a.PassphraseFile); warning != "" {
		log.Warn(warning)
	}
	config := gosrt.DefaultConfig()
	config.Passphrase, config.StreamId = passphrase, a.StreamID
	config.ConnectionTimeout = connectTimeout
	config.IPTOS = a.DSCP.Value << 2
	config.ReceiverLatency = a.Latency.Or(config.ReceiverLatency)
	config.PeerLatency = config.ReceiverLatency
	if a.Timeout.Value != 0 {
		config.PeerIdleTimeout = a.Timeout.Value
	}
	return &end{address: a, role: role, config: config, log: log, open: map[*conn]bool{}}, nil
}

func (e *end) hostAndPort() string {
	return net.JoinHostPort(e.address.Target, strconv.Itoa(int(e.address.Dst.Value)))
}

func (e *end) link() (stream.Link, error) {
	if !e.address.Listens(e.role) {
		return stream.Link{Dial: e.dial}, nil
	}
	l, err := e.listen()
	if err != nil {
		return stream.Link{}, err
	}
	return stream.Link{Listener: l}, nil
}

// OpenInput opens an SRT input.
func OpenInput(in *endpoint.InputEnv) (endpoint.Source, error) {
	e, err := newEnd(in.Address, address.AsInput, in.Log)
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
	e, err := newEnd(out.Address, address.AsOutput, out.Log)
	if err != nil {
		return nil, err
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
	abilities.TwoWay = func() *endpoint.TwoWayInputStats {
		t := s.end.totals()
		return &endpoint.TwoWayInputStats{RoundTrip: t.roundTrip, Requests: t.requests, Saved: t.resent}
	}
	return abilities
}

type destination struct {
	endpoint.Destination
	end *end
}

func (d destination) Abilities() endpoint.OutputAbilities {
	abilities := d.Destination.Abilities()
	abilities.TwoWay = func() *endpoint.TwoWayOutputStats {
		t := d.end.totals()
		return &endpoint.TwoWayOutputStats{RoundTrip: t.roundTrip, Requests: t.requests, ResentUnits: t.resent, ResentBytes: t.resentBytes}
	}
	return abilities
}

// totals are the retransmissions in the direction of the stream.
type totals struct {
	roundTrip                     time.Duration
	requests, resent, resentBytes uint64
}

func (t *totals) add(s gosrt.Statistics) {
	counts := s.Accumulated
	t.requests += counts.PktSentNAK + counts.PktRecvNAK
	t.resent += counts.PktRetrans + counts.PktRecvRetrans
	t.resentBytes += counts.ByteRetrans
	t.roundTrip = max(t.roundTrip, time.Duration(s.Instantaneous.MsRTT*float64(time.Millisecond)))
}

func (e *end) totals() totals {
	e.mu.Lock()
	defer e.mu.Unlock()
	t := e.closed
	if len(e.open) > 0 {
		t.roundTrip = 0
	}
	for c := range e.open {
		t.add(c.statistics())
	}
	return t
}
