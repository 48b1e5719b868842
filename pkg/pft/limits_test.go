package pft

import (
	"bytes"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/inside"
	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/af"
)

// The limits are written out, as docs/limits.md states them.

var limitsEpoch = time.Unix(1000, 0)

func pushAll(t *testing.T, r *Reassembler, fragments ...Fragment) (got []Packet) {
	t.Helper()
	for _, f := range fragments {
		testenv.Check(t, r.Push(limitsEpoch, 0, f))
		got = r.Collect(got, limitsEpoch)
	}
	return got
}

func noisePacket(size int) []byte {
	return testenv.Must(af.New(0, testenv.Noise(testenv.Rand(1), size)).Append(nil))
}

func fragmentsOf(config Config, packet []byte) (fragments []Fragment) {
	wire, _, err := (&Encoder{Config: config}).Append(nil, 0, packet)
	for wire = testenv.Must(wire, err); len(wire) > 0; {
		f := testenv.Must(Parse(wire))
		fragments, wire = append(fragments, f), wire[f.Size():]
	}
	return fragments
}

func TestPendingPacketsAreLimited(t *testing.T) {
	const limit, excess = 16_384, 100
	r := NewReassembler(ReassemblerConfig{})
	for pseq := range uint16(limit + excess) {
		pushAll(t, r, Fragment{Header: Header{Pseq: pseq, Count: 2}, Payload: []byte{1}})
	}
	if len(r.pool.entries) != limit || r.Stats().Evicted != excess || r.pool.byUse.front().pseq != excess {
		t.Errorf("%d are pending, from Pseq %d on; %+v", len(r.pool.entries), r.pool.byUse.front().pseq, r.Stats())
	}
}

func TestPoolBytesAreLimited(t *testing.T) {
	payload := make([]byte, MaxPayload)
	for maxPacket, limit := range map[int]int{0: 64 << 20, 10 << 20: 80 << 20} {
		r := NewReassembler(ReassemblerConfig{MaxPacket: maxPacket})
		for pseq := range uint16(6000) {
			pushAll(t, r, Fragment{Header: Header{Pseq: pseq, Count: 2}, Payload: payload})
		}
		held := 0
		for _, e := range r.pool.entries {
			held += cap(e.open[0].arena)
		}
		if held > limit || held < limit*9/10 || r.Stats().Evicted == 0 {
			t.Errorf("%d bytes are held, with a limit of %d; %+v", held, limit, r.Stats())
		}
		r.Flush(nil)
		if r.pool.bytes != 0 {
			t.Errorf("an empty pool counts %d bytes", r.pool.bytes)
		}
	}
}

func TestShapesOfOnePseqAreLimited(t *testing.T) {
	r, packet := NewReassembler(ReassemblerConfig{}), noisePacket(3000)
	good := fragmentsOf(Config{MTU: 1200}, packet)
	pushAll(t, r, good[1:]...)
	for count := 10; count < 200; count++ {
		pushAll(t, r, Fragment{Header: Header{Count: count}, Payload: []byte{1}})
	}
	if shapes := len(r.pool.byUse.front().open); shapes != 16 {
		t.Errorf("%d shapes are kept", shapes)
	}
	if got := pushAll(t, r, good[0]); len(got) != 1 || !bytes.Equal(got[0].Bytes, packet) {
		t.Error("the fullest shape did not stay")
	}
}

func TestKnownStreamsAreLimited(t *testing.T) {
	r, packet := NewReassembler(ReassemblerConfig{}), noisePacket(20)
	for source := range uint16(1000) {
		got := pushAll(t, r, fragmentsOf(Config{Address: Address{Present: true, Source: source}}, packet)...)
		if len(got) != 1 || len(r.pool.streams) > 256 {
			t.Fatalf("stream %d gave %d packets, and %d streams are known", source, len(got), len(r.pool.streams))
		}
	}
}

func TestForgottenInputsTakeNoRoom(t *testing.T) {
	r := NewReassembler(ReassemblerConfig{})
	fragments := fragmentsOf(Config{MTU: 100}, noisePacket(100))
	for input := range 1000 {
		for _, f := range append(fragments, Fragment{Header: Header{Pseq: 1, Count: 2}, Payload: []byte{1}}) {
			testenv.Check(t, r.Push(limitsEpoch, input, f))
		}
		inside.Of(r).Forget(input)
	}
	if left := len(r.paths) + len(r.byInput) + len(r.pool.entries) + len(r.pool.streams) + r.pool.bytes; left != 0 {
		t.Errorf("%d paths, %d entries and %d streams are left", len(r.paths), len(r.pool.entries), len(r.pool.streams))
	}
}

func TestWorkOnOnePacketIsLimited(t *testing.T) {
	// Parity that fits bytes which fail their CRC makes every attempt go to the end.
	packet := noisePacket(200_000)
	packet[len(packet)-1] ^= 1
	fragments := fragmentsOf(Config{FEC: 2, MTU: 100}, packet)
	testenv.Rand(1).Shuffle(len(fragments), func(i, j int) { fragments[i], fragments[j] = fragments[j], fragments[i] })
	r := NewReassembler(ReassemblerConfig{})
	if got := pushAll(t, r, fragments[1:]...); len(got) != 0 {
		t.Fatal("a damaged packet came out")
	}
	e := r.pool.byUse.front()
	if limit := int64(4<<20 + 66*e.cost); !e.attemptOwed || r.solver.work > limit {
		t.Errorf("%d fragments cost %d bytes of work, with a limit of %d", len(fragments), r.solver.work, limit)
	}
	before := r.solver.work
	r.Collect(nil, limitsEpoch.Add(DefaultWait))
	if r.solver.work == before {
		t.Error("no last attempt followed")
	}
}
