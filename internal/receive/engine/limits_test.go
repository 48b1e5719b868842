package engine_test

import (
	"net/netip"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/receive/engine"
	"github.com/dcp/dcp/internal/receive/release"
	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/pft"
	"github.com/dcp/dcp/pkg/tag"
)

func TestAGapHoldsUpOnlySoManyPackets(t *testing.T) {
	const limit = 1 << 14
	r := newRig(false)
	r.sendOn(0, label{'a', 0}.packet())
	for seq := uint16(2); seq <= limit+1; seq++ {
		r.sendOn(0, label{'a', seq}.packet())
	}
	r.expect(t, "a0")
	r.sendOn(0, label{'a', limit + 2}.packet())
	if len(r.got) != limit+2 || r.Waiting() != 0 {
		t.Fatalf("%d delivered, %d waiting", len(r.got), r.Waiting())
	}
}

func TestAGapHoldsUpOnlySoManyBytes(t *testing.T) {
	const limit, size = 64 << 20, 1 << 20
	r, payload := newRig(false), make([]byte, size-af.Overhead)
	r.sendOn(0, label{'a', 0}.packet())
	for seq := uint16(2); seq < 70; seq++ {
		r.sendOn(0, testenv.Must(af.New(seq, payload).Append(nil)))
		if r.Waiting()*size > limit {
			t.Fatalf("%d packets wait", r.Waiting())
		}
	}
	if len(r.got) != 69 {
		t.Fatalf("%d delivered", len(r.got))
	}
}

func TestEndlessStreamsLoseNoPacket(t *testing.T) {
	const streams, lanes = 300, 16
	r := newRig(false)
	for source := range uint16(streams) {
		address := pft.Address{Present: true, Source: source}
		r.sendOn(0, label{'a', 0}.fragments(address)...)
		r.sendOn(0, label{'a', 2}.fragments(address)...)
		if r.Waiting() > lanes {
			t.Fatalf("%d packets wait", r.Waiting())
		}
	}
	r.pass(time.Second)
	if len(r.got) != 2*streams {
		t.Fatalf("%d delivered", len(r.got))
	}
}

func TestTheLast32768PacketsAreRemembered(t *testing.T) {
	const remembered = 1 << 15
	r := newRig(false)
	for n := range 3 * remembered {
		r.sendOn(0, numbered(uint16(n), n))
		r.pass(24 * ms)
	}
	r.got = r.got[:0]
	for n := 2 * remembered; n < 3*remembered; n++ {
		r.sendOn(0, numbered(uint16(n), n))
	}
	if len(r.got) != 0 || r.Stats().Duplicate != remembered {
		t.Fatalf("%d left again, %+v", len(r.got), r.Stats())
	}
	r.sendOn(0, numbered(2*remembered-1, 2*remembered-1))
	if len(r.got) != 1 {
		t.Fatal("the memory has no limit")
	}
}

func TestAFloodOfSendersCostsTheFeedNothing(t *testing.T) {
	const frames, flood = 200, 40
	r := rigWith(engine.Config{})
	for n := range uint16(frames) {
		for index, fragment := range cutWith(pft.Config{FEC: 2}, n, ediPacket(label{'m', n}, onAir)) {
			_ = r.pushFrom(r.now, 0, hostAddress(1), fragment)
			for port := range uint16(flood) {
				if index == 1 && n > 0 {
					peer := netip.AddrPortFrom(hostAddress(2).Addr(), n*flood+port)
					for _, foreign := range cutWith(pft.Config{FEC: 2}, n, ediPacket(label{'x', n}, onAir)) {
						_ = r.pushFrom(r.now, 0, peer, foreign)
					}
					r.got = r.Collect(r.got, r.now)
				}
			}
		}
		r.got = r.Collect(r.got, r.now)
		r.pass(24 * ms)
	}
	r.got = r.Flush(r.got)
	if got := r.frames(); got != "m0-199" || r.InputStats(0).Foreign < frames-1 {
		t.Fatalf("got %s, %+v", got, r.Stats())
	}
}

func TestAnotherSenderCannotCrowdTheFeedOut(t *testing.T) {
	const room, size, sent = 64 << 20, 1 << 19, 400
	r := rigWith(engine.Config{Release: release.Rule{Stamps: true}})
	for n := range uint16(sent) {
		_ = r.pushFrom(r.now, 0, hostAddress(1), ediPacket(label{'m', n}, onAir.Add(time.Second)))
		large := testenv.Must(af.Parse(ediPacket(label{'x', n}, onAir.Add(time.Second))))
		large.Payload = testenv.Must(tag.Packet{Items: []tag.Item{tag.New("*dmy", make([]byte, size))}}.Append(large.Payload))
		_ = r.pushFrom(r.now, 0, hostAddress(2), testenv.Must(large.Append(nil)))
		r.got = r.Collect(r.got, r.now)
		r.pass(time.Microsecond)
	}
	if s := r.Stats(); len(r.got) != 0 || r.Waiting() != sent || s.Foreign < sent-room/size {
		t.Fatalf("%d left early, %+v", len(r.got), s)
	}
}
