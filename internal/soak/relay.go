package soak

import (
	"bytes"
	"errors"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/dcp/dcp/pkg/pft"
)

const (
	// transitLimit is how long a datagram may take on loopback before it counts as
	// dropped by the kernel.
	transitLimit = 2 * time.Second
	// relayBuffer holds the fragments of a large packet, which come in one burst.
	relayBuffer = 16 << 20
	// maxKept is the most datagrams in each of a relay's queues.
	maxKept = 1 << 14
)

// A relay is the socket in the middle of one path on loopback.
type relay struct {
	conn *net.UDPConn
	exit netip.AddrPort
	// stream has the sender's fragments, and ahead those that the plan has not reached.
	stream chan fragment
	ahead  map[fragmentID][]byte
	// silence is how long the wait for a missing fragment has lasted, by watch.
	silence time.Duration
	watch   *stopwatch

	missing, forwarded, dropped uint64

	mu        sync.Mutex
	sender    netip.AddrPort
	unplanned []message
}

type fragmentID struct {
	pseq  uint16
	index int
}

type fragment struct {
	fragmentID
	bytes []byte
}

// A message is a request, or the sender's answer to one.
type message struct {
	bytes     []byte
	at        time.Time
	isRequest bool
}

func openRelay(exit netip.AddrPort, watch *stopwatch) (*relay, error) {
	conn, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		return nil, err
	}
	_ = conn.SetReadBuffer(relayBuffer) // with less, the report may show kernel drops
	return &relay{conn: conn, exit: exit, watch: watch, stream: make(chan fragment, maxKept), ahead: map[fragmentID][]byte{}}, nil
}

// read sorts what comes until the socket is closed. A packet's fragments are first
// sent in order, so one that goes back is an answer.
func (r *relay) read(closed <-chan struct{}) {
	const halfWrap = 1 << 15
	buffer, nextIndex := make([]byte, 1<<16), make([]int32, 1<<16)
	for {
		size, from, err := r.conn.ReadFromUDPAddrPort(buffer)
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil {
			continue // Windows reports here that an earlier datagram found no listener
		}
		datagram := bytes.Clone(buffer[:size])
		h, _, err := pft.ParseHeader(datagram)
		r.mu.Lock()
		if err == nil && from != r.sender {
			r.sender = from
			clear(nextIndex)
		}
		planned := err == nil && h.Index >= int(nextIndex[h.Pseq])
		if !planned && len(r.unplanned) < maxKept {
			r.unplanned = append(r.unplanned, message{datagram, time.Now(), from == r.exit})
		}
		r.mu.Unlock()
		if planned {
			nextIndex[h.Pseq], nextIndex[h.Pseq+halfWrap] = int32(h.Index+1), 0
			select {
			case r.stream <- fragment{fragmentID{h.Pseq, h.Index}, datagram}:
			case <-closed:
			}
		}
	}
}

// take returns the sender's own copy of a planned fragment, or nil if that has not
// come in time. Fragments that are missing in a row share one wait.
func (r *relay) take(planned []byte, span time.Duration) []byte {
	h, _, _ := pft.ParseHeader(planned) // the encoder has made it
	wanted := fragmentID{h.Pseq, h.Index}
	for r.ahead[wanted] == nil {
		f, ok := r.next(span + transitLimit)
		if !ok {
			r.missing++
			if h.Index == h.Count-1 {
				r.silence = 0
			}
			return nil
		}
		if len(r.ahead) < maxKept || f.fragmentID == wanted {
			r.ahead[f.fragmentID] = f.bytes
		}
	}
	datagram := r.ahead[wanted]
	delete(r.ahead, wanted)
	r.silence = 0
	return datagram
}

func (r *relay) next(limit time.Duration) (fragment, bool) {
	if len(r.stream) > 0 {
		return <-r.stream, true
	}
	for began := r.watch.read() - r.silence; r.silence < limit; r.silence = r.watch.read() - began {
		select {
		case f := <-r.stream:
			return f, true
		case <-time.After(tick):
		}
	}
	return fragment{}, false
}

// talk returns the messages that had come by then. Later ones might hold a packet
// that the plan has not reached.
func (r *relay) talk(until time.Time) (answers, requests [][]byte) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for ; len(r.unplanned) > 0 && !r.unplanned[0].at.After(until); r.unplanned = r.unplanned[1:] {
		if m := r.unplanned[0]; m.isRequest {
			requests = append(requests, m.bytes)
		} else {
			answers = append(answers, m.bytes)
		}
	}
	return answers, requests
}

func (r *relay) toSender(datagram []byte) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	_, err := r.conn.WriteToUDPAddrPort(datagram, r.sender)
	return err
}
