package engine_test

import (
	"bytes"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/internal/receive/engine"
	"github.com/dcp/dcp/internal/send/pseq"
	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/pft"
)

// A label is a packet: a letter for the sender's run, and the SEQ.
type label struct {
	run byte
	seq uint16
}

// labels expands "a0-2 b7" into a0 a1 a2 b7.
func labels(script string) (all []label) {
	for word := range strings.FieldsSeq(script) {
		var first, last uint16
		if n, _ := fmt.Sscanf(word[1:], "%d-%d", &first, &last); n == 1 {
			last = first
		}
		for seq := first; seq != last+1; seq++ {
			all = append(all, label{word[0], seq})
		}
	}
	return all
}

// packet has 96 bytes. With fec=2 that is six fragments, of which four decode
// with nothing to spare.
func (l label) packet() []byte {
	return testenv.Must(af.New(l.seq, bytes.Repeat([]byte{l.run}, 84)).Append(nil))
}

func (l label) fragments(address pft.Address) [][]byte {
	wire, layout, err := (&pft.Encoder{Config: pft.Config{FEC: 2, Address: address}}).Append(nil, l.seq, l.packet())
	return slices.Collect(slices.Chunk(testenv.Must(wire, err), layout.FragmentSize))
}

type rig struct {
	*engine.Engine
	now time.Time
	got []engine.Delivery
}

func newRig(offline bool, filters ...pft.Filter) *rig {
	config := engine.Config{Filters: append(filters, pft.Filter{}, pft.Filter{})}
	config.Offline = offline
	epoch := time.Unix(1000, 0)
	return &rig{Engine: engine.New(config, epoch), now: epoch}
}

func (r *rig) sendOn(input int, units ...[]byte) {
	for _, unit := range units {
		_ = r.Push(r.now, input, unit)
		r.got = r.Collect(r.got, r.now)
	}
}

func (r *rig) pushFrom(now time.Time, input int, peer netip.AddrPort, b []byte) error {
	return r.PushUnit(now, input, engine.Unit{Bytes: b, Peer: peer})
}

// pass lets time go by, calling Collect only when the engine asks for it.
func (r *rig) pass(d time.Duration) {
	end := r.now.Add(d)
	for due, ok := r.Deadline(); ok && !due.After(end); due, ok = r.Deadline() {
		r.got = r.Collect(r.got, due)
	}
	r.now = end
}

// play sends a packet every 24 ms. A "|" is a second of silence.
func (r *rig) play(script string) {
	for i, part := range strings.Split(script, "|") {
		if i > 0 {
			r.pass(time.Second)
		}
		for _, l := range labels(part) {
			r.sendOn(0, l.packet())
			r.pass(24 * time.Millisecond)
		}
	}
}

func (r *rig) expect(t *testing.T, script string) {
	t.Helper()
	r.expectLabels(t, labels(script))
}

func (r *rig) delivered() (got []label) {
	for _, d := range r.got {
		got = append(got, label{d.Bytes[af.HeaderSize], d.Header.Seq})
	}
	return got
}

func (r *rig) expectLabels(t *testing.T, want []label) {
	t.Helper()
	got, same := r.delivered(), 0
	for same < min(len(got), len(want)) && got[same] == want[same] {
		same++
	}
	if same < max(len(got), len(want)) {
		t.Fatalf("after %d packets: got %v, want %v", same, got[same:min(same+9, len(got))], want[same:min(same+9, len(want))])
	}
}

type counts struct{ lost, duplicate, late, restarts uint64 }

func (r *rig) counts() counts {
	s := r.Stats()
	c := counts{duplicate: s.Duplicate, late: s.Late, restarts: s.Restarts}
	for _, d := range r.got {
		c.lost += uint64(d.LostBefore)
	}
	return c
}

func TestOrder(t *testing.T) {
	const both, live, file = "", "live", "file"
	for name, c := range map[string]struct {
		only, in, out string
		counts        counts
	}{
		"wrap":                         {both, "a65530-5", "a65530-5", counts{}},
		"reordered at the wrap":        {both, "a65534 a1 a0 a65535 a2", "a65534-2", counts{}},
		"duplicates":                   {both, "a0-3 a2 a5 a5 a4", "a0-5", counts{duplicate: 2}},
		"gap":                          {both, "a0-3 a6-99", "a0-3 a6-99", counts{lost: 2}},
		"long gap":                     {both, "a0-3 a504-600", "a0-3 a504-600", counts{lost: 500}},
		"long gap, slow stream":        {live, "a0-3 a504 | a505 | a506", "a0-3 a504-506", counts{lost: 500}},
		"late":                         {live, "a0 a2 | a1 a3", "a0 a2-3", counts{lost: 1, late: 1}},
		"just in time":                 {file, "a0 a2-65 a1", "a0-65", counts{}},
		"just too late":                {file, "a0 a2-66 a1", "a0 a2-66", counts{lost: 1, late: 1}},
		"reordered first":              {file, "a3 a1 a2 a0 a4", "a0-4", counts{}},
		"restart":                      {both, "a100-139 b0-39", "a100-139 b0-39", counts{restarts: 1}},
		"restart, same numbers":        {both, "a0-39 b0-99", "a0-39 b0-99", counts{restarts: 1}},
		"restart far ahead":            {both, "a0-99 b20000-20009", "a0-99 b20000-20009", counts{restarts: 1}},
		"restart behind a gap":         {both, "a100-109 a111 b0-9", "a100-109 a111 b0-9", counts{lost: 1, restarts: 1}},
		"restart, reordered":           {file, "a100-199 b1 b0 b2", "a100-199 b0-2", counts{restarts: 1}},
		"restart over old gaps":        {both, "a0-4 a6-99 b0-9", "a0-4 a6-99 b0-9", counts{lost: 1, restarts: 1}},
		"restart into an old gap":      {live, "a0-4 a7-99 b5-9", "a0-4 a7-99 b5-9", counts{lost: 2, restarts: 1}},
		"overtaken at the start":       {live, "a3 a7 a1 a2 a6 a4 a5", "a3-7", counts{late: 2}},
		"restart before the start":     {live, "a20-22 b17-24", "a20-22 b17-24", counts{restarts: 1}},
		"restart into a long gap":      {live, "a0-3 a900-919 b100-199", "a0-3 a900-919 b100-199", counts{lost: 896, restarts: 1}},
		"late in a row":                {live, "a0-3 a50-69 a4-49 a70", "a0-3 a50-70", counts{lost: 46, late: 46}},
		"restart on a reordering link": {live, "a500 a502 a501 a503-520 b1 b0 b2-9", "a500-520 b0-9", counts{restarts: 1}},
		"stray":                        {both, "a0-4 x40000 a5-9", "a0-4 x40000 a5-9", counts{}},
		"stray just ahead":             {live, "a0-4 x900 | a5-9", "a0-4 x900 a5-9", counts{}},
		"stray first":                  {both, "x40000 a20000-20009", "x40000 a20000-20009", counts{}},
		"SEQ that never counts":        {both, "a7 b7 c7 d7", "a7 b7 c7 d7", counts{}},
		"duplicate of long ago":        {live, "a0 ||||||||||| a0", "a0 a0", counts{}},
		"duplicate of a stray":         {both, "a0-4 x40000 x40000 a5", "a0-4 x40000 a5", counts{duplicate: 1}},
		"one file twice, longer":       {file, "a0-1999 a0-1999", "a0-1999 a0-1999", counts{restarts: 1}},
	} {
		for _, mode := range []string{live, file} {
			if c.only != both && c.only != mode {
				continue
			}
			t.Run(name+"/"+mode, func(t *testing.T) {
				r := newRig(mode == file)
				r.play(c.in + "|||")
				if mode == file {
					r.got = r.Flush(r.got)
				}
				r.expect(t, c.out)
				if got := r.counts(); got != c.counts {
					t.Fatalf("got %+v, want %+v", got, c.counts)
				}
			})
		}
	}
}

func TestGapIsGivenUpExactlyAfterWait(t *testing.T) {
	r := newRig(false)
	r.sendOn(0, label{'a', 0}.packet(), label{'a', 2}.packet())
	r.pass(pft.DefaultWait - 1)
	r.expect(t, "a0")
	r.pass(1)
	r.expect(t, "a0 a2")
	r.pass(100 * time.Millisecond)
	r.sendOn(0, label{'a', 1}.packet())
	if got := r.Stats().Lateness; got != 100*time.Millisecond {
		t.Fatalf("late by %v", got)
	}
}

func TestStartWaitsForAPacketInReassembly(t *testing.T) {
	first, second := label{'a', 0}.fragments(pft.Address{}), label{'a', 1}.fragments(pft.Address{})
	for pause, want := range map[time.Duration]string{0: "a0-1", time.Second: "a1"} {
		r := newRig(false)
		r.sendOn(0, first[0])
		r.sendOn(0, second...)
		r.expect(t, "")
		r.pass(pause)
		r.sendOn(0, first[1:]...)
		r.expect(t, want)
	}
}

func TestUnprovenRepairFillsItsGapInTime(t *testing.T) {
	r := newRig(false)
	r.sendOn(0, label{'a', 0}.fragments(pft.Address{})...)
	r.sendOn(0, label{'a', 2}.fragments(pft.Address{})...)
	r.pass(pft.DefaultWait / 2)
	r.sendOn(0, label{'a', 1}.fragments(pft.Address{})[:4]...)
	r.expect(t, "a0")
	r.pass(pft.DefaultWait / 2)
	r.expect(t, "a0-2")
}

func TestUnprovenRepairsKeepTheirPlaceInAFile(t *testing.T) {
	const script = "a500-699 b0-199"
	r := newRig(true)
	for _, l := range labels(script) {
		r.sendOn(0, l.fragments(pft.Address{})[:4+l.seq%3%2]...)
	}
	r.got = r.Flush(r.got)
	r.expect(t, script)
}

func TestBadDatagramsHaveCauses(t *testing.T) {
	packet, fragment := label{'a', 0}.packet(), label{'a', 0}.fragments(pft.Address{Present: true, Source: 9})[0]
	flipped := func(b []byte, i int) []byte { b = bytes.Clone(b); b[i] ^= 0x20; return b }
	huge := testenv.Must(pft.Fragment{Header: pft.Header{Count: 1<<24 - 1}, Payload: []byte{1}}.Append(nil))
	for cause, datagrams := range map[fault.Cause][][]byte{
		fault.NotDCP:     {nil, []byte("A"), []byte("hello, world")},
		fault.Truncated:  {packet[:50], fragment[:30]},
		fault.AFCRC:      {flipped(packet, 30)},
		fault.AFRevision: {flipped(packet, 8)},
		fault.HeaderCRC:  {flipped(fragment, 3)},
		fault.TooLarge:   {huge, []byte("AF\xff\xff\xff\xff\x00\x00\x90T")},
		fault.Filtered:   {fragment},
	} {
		for _, datagram := range datagrams {
			r := newRig(false, pft.Filter{BySource: true})
			if err := r.Push(r.now, 0, datagram); err == nil || fault.Of(err) != cause {
				t.Errorf("%x: %v, want %v", datagram, err, cause)
			}
		}
	}
}

func TestPseqFollowsSEQUntilItWouldRepeat(t *testing.T) {
	var counter pseq.Counter
	var got []label
	for _, l := range labels("a5-7 a9 a6-8 a8 a8 a100-1200 a100") {
		got = append(got, label{'a', counter.Next(l.seq)})
	}
	if want := labels("a5-7 a9-14 a106-1206 a106"); !slices.Equal(got, want) {
		t.Fatalf("got %v", got)
	}
}
