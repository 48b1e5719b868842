package pft_test

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/arith/rs"
	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/pft"
)

func newPacket(rng *rand.Rand, seq uint16, size int) []byte {
	return testenv.Must(af.New(seq, testenv.Noise(rng, size-af.Overhead)).Append(nil))
}

func withoutCRC(packet []byte) []byte {
	p := testenv.Must(af.Parse(packet))
	p.CRC = false
	return testenv.Must(p.Append(nil))
}

func parseAll(wire []byte) (fragments []pft.Fragment) {
	for len(wire) > 0 {
		f := testenv.Must(pft.Parse(wire))
		fragments, wire = append(fragments, f), wire[f.Size():]
	}
	return fragments
}

func cut(config pft.Config, pseq uint16, packet []byte) []pft.Fragment {
	wire, _, err := (&pft.Encoder{Config: config}).Append(nil, pseq, packet)
	return parseAll(testenv.Must(wire, err))
}

// cutFreely follows clause 7.3.1 with any k and any limit on the payload, as
// other senders do. It shares nothing but the parity with the Encoder.
func cutFreely(packet []byte, k, largest int) []pft.Fragment {
	words := (len(packet) + k - 1) / k
	var block []byte
	for chunk := range slices.Chunk(slices.Concat(packet, make([]byte, words*k-len(packet))), k) {
		parity := rs.Parity(chunk)
		block = append(append(block, chunk...), parity[:]...)
	}
	count := (len(block) + largest - 1) / largest
	fragments := make([]pft.Fragment, count)
	for i := range fragments {
		fragments[i].Header = pft.Header{Index: i, Count: count, FEC: true, K: uint8(k), Z: uint8(words*k - len(packet))}
		fragments[i].Payload = make([]byte, (len(block)+count-1)/count)
	}
	for j, b := range block {
		fragments[j%count].Payload[j/count] = b
	}
	return fragments
}

func spoiled(f pft.Fragment, positions ...int) pft.Fragment {
	f.Payload = bytes.Clone(f.Payload)
	for _, i := range positions {
		f.Payload[i] ^= 0x55
	}
	return f
}

// A link feeds a Reassembler as a live input does, and keeps what comes out.
type link struct {
	*pft.Reassembler
	now time.Time
	got []pft.Packet
}

func newLink(config pft.ReassemblerConfig) *link {
	return &link{Reassembler: pft.NewReassembler(config), now: time.Unix(1000, 0)}
}

func (l *link) sendOn(input int, fragments ...pft.Fragment) {
	for _, f := range fragments {
		if err := l.Push(l.now, input, f); err != nil {
			panic(err)
		}
		l.got = l.Collect(l.got, l.now)
	}
}

func (l *link) send(fragments ...pft.Fragment) { l.sendOn(0, fragments...) }

func (l *link) pass(d time.Duration) {
	l.now = l.now.Add(d)
	l.got = l.Collect(l.got, l.now)
}

func (l *link) end() { l.got = l.Flush(l.got) }

func (l *link) expect(t *testing.T, when string, want ...[]byte) {
	t.Helper()
	if !slices.EqualFunc(l.got, want, func(p pft.Packet, b []byte) bool { return bytes.Equal(p.Bytes, b) }) {
		t.Fatalf("%s: got %d packets, want %d, or other bytes; %+v", when, len(l.got), len(want), l.Stats())
	}
}

func bothModes(t *testing.T, test func(*testing.T, *link)) {
	t.Run("live", func(t *testing.T) { test(t, newLink(pft.ReassemblerConfig{})) })
	t.Run("offline", func(t *testing.T) { test(t, newLink(pft.ReassemblerConfig{Offline: true})) })
}
