package engine_test

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/receive/engine"
	"github.com/dcp/dcp/internal/receive/playout"
	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/pft"
)

// A transmission is EDI frames from one address to one input, 24 ms apart. The
// script's numbers are both frame counter and SEQ, and '_' is a lost frame.
type transmission struct {
	host   byte
	input  int
	from   time.Duration
	script string
	// age puts the timestamps that far behind the time of sending.
	age time.Duration
	// burst sends all at once.
	burst bool
	// since is when frame 0 was or would have been sent, if the script does not say so.
	since *time.Duration
}

func hostAddress(host byte) netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{192, 0, 2, host}), 9000)
}

func withSeq(packet []byte, seq uint16) []byte {
	parsed := testenv.Must(af.Parse(packet))
	parsed.Seq = seq
	return testenv.Must(parsed.Append(nil))
}

type wireFormat struct{ stamped, fragmented bool }

// transmit plays the transmissions, and waits until all is settled.
func (r *rig) transmit(t *testing.T, format wireFormat, all ...transmission) {
	t.Helper()
	type datagram struct {
		transmission
		at    time.Duration
		bytes []byte
	}
	var datagrams []datagram
	for _, tx := range all {
		for i, l := range labels(tx.script) {
			if l.run == '_' {
				continue
			}
			at := tx.from + time.Duration(i)*24*ms
			var stamp time.Time
			if format.stamped {
				since := at - time.Duration(l.seq)*24*ms
				stamp = onAir.Add(*cmp.Or(tx.since, &since) - tx.age)
			}
			if tx.burst {
				at = tx.from
			}
			units := [][]byte{withSeq(ediPacket(l, stamp), l.seq)}
			if format.fragmented {
				units = cutWith(pft.Config{FEC: 2}, l.seq, units[0])
			}
			for index, unit := range units {
				datagrams = append(datagrams, datagram{tx, at + time.Duration(index)*time.Microsecond, unit})
			}
		}
	}
	slices.SortStableFunc(datagrams, func(a, b datagram) int { return cmp.Compare(a.at, b.at) })
	var before engine.Stats
	for _, d := range datagrams {
		r.pass(onAir.Add(d.at).Sub(r.now))
		_ = r.pushFrom(r.now, d.input, hostAddress(d.host), d.bytes)
		r.got = r.Collect(r.got, r.now)
		now := r.Stats()
		if now.Late < before.Late || now.Foreign < before.Foreign {
			t.Fatalf("a count has fallen from %+v to %+v", before, now)
		}
		before = now
	}
	r.pass(time.Minute)
}

func TestOneSenderAtATime(t *testing.T) {
	const s = time.Second
	zero := new(time.Duration)
	feed := transmission{host: 1, script: "m0-299"}
	for name, c := range map[string]struct {
		sent           []transmission
		out            string
		foreign        uint64
		lost, restarts uint64
	}{
		"another is 500 ahead":     {[]transmission{feed, {host: 2, from: s, script: "x541-640"}}, "m0-299", 100, 0, 0},
		"another is 20,000 ahead":  {[]transmission{feed, {host: 2, from: s, script: "x20041-20140"}}, "m0-299", 100, 0, 0},
		"another is a little back": {[]transmission{feed, {host: 2, from: s, script: "x10-109"}}, "m0-299", 100, 0, 0},
		"another has equal numbers": {
			[]transmission{feed, {host: 2, from: 1200*ms - ms, script: "x50-149"}}, "m0-299", 100, 0, 0,
		},
		"another sends at the same instants": {
			[]transmission{feed, {host: 2, from: 1200 * ms, script: "x50-149"}}, "m0-299", 100, 0, 0,
		},
		"another is on the second input": {
			[]transmission{feed, {host: 2, input: 1, from: s, script: "x541-640"}}, "m0-299", 100, 0, 0,
		},
		"another takes over in the silence": {
			[]transmission{{host: 1, script: "m0-99"}, {host: 2, from: 1201 * ms, script: "x20050-20199"}}, "m0-99 x20099-20199", 49, 0, 1,
		},
		"both pause, and the other is back first": {
			[]transmission{{host: 1, script: "m0-99 _0-99 m200-299"}, {host: 2, from: 1199 * ms, script: "x20050-20099 _0-99 x20200-20299"}},
			"m0-99 m200-299", 150, 100, 0,
		},
		"a restart from a new port": {
			[]transmission{{host: 1, script: "m0-99"}, {host: 2, from: 2400 * ms, script: "n0-99"}}, "m0-99 n0-99", 0, 0, 1,
		},
		"the port changes": {
			[]transmission{{host: 1, script: "m0-99"}, {host: 2, from: 2400 * ms, script: "m100-199"}}, "m0-199", 0, 0, 0,
		},
		"two paths share a port": {
			[]transmission{{host: 1, script: "m0-49 _0-9 m60-299"}, {host: 2, from: 100 * ms, script: "m0-299", since: zero}}, "m0-299", 0, 0, 0,
		},
		"a faster path joins, and the slow one dies": {
			[]transmission{{host: 1, from: 3 * s, script: "m0-199", since: zero}, {host: 2, input: 1, from: 3600 * ms, script: "m150-399"}}, "m0-399", 0, 0, 0,
		},
		"a path turns to another multiplex": {
			[]transmission{feed, {host: 2, input: 1, from: ms, script: "m0-99", since: zero}, {host: 2, input: 1, from: 2401 * ms, script: "x600-699"}}, "m0-299", 100, 0, 0,
		},
		"both paths restart from new ports": {
			[]transmission{
				{host: 1, script: "m500-597"},
				{host: 2, input: 1, from: 200 * ms, script: "m500-599", age: 200 * ms},
				{host: 3, from: 2400 * ms, script: "_0 n1-99"},
				{host: 4, input: 1, from: 2600 * ms, script: "n0-99", age: 200 * ms},
			}, "m500-599 n0-99", 0, 0, 1,
		},
		"old packets come from another address": {
			[]transmission{feed, {host: 2, from: s, script: "y900-901", age: 24 * time.Hour}}, "m0-299", 2, 0, 0,
		},
		"a restart has older timestamps": {
			[]transmission{{host: 1, script: "m500-599"}, {host: 1, from: 3 * s, script: "n0-99", age: time.Hour}}, "m500-599 n0-99", 0, 25, 1,
		},
	} {
		for _, format := range []wireFormat{{true, false}, {true, true}, {false, true}} {
			t.Run(name, func(t *testing.T) {
				r := rigWith(engine.Config{})
				r.transmit(t, format, c.sent...)
				got, counts := r.frames(), r.counts()
				if got != c.out || r.Stats().Foreign != c.foreign || counts.lost != c.lost || counts.restarts != c.restarts {
					t.Fatalf("%+v: got %s, %+v, %+v; want %s", format, got, counts, r.Stats(), c.out)
				}
			})
		}
	}
}

func TestOldPacketsFromTheFeedsOwnAddressMoveNothing(t *testing.T) {
	for _, script := range []string{"y900-901", "y30000-30009", "y10-11", "y45-46"} {
		r := rigWith(engine.Config{})
		r.transmit(t, wireFormat{stamped: true}, transmission{host: 1, script: "m0-299"},
			transmission{host: 1, from: time.Second, script: script, age: 24 * time.Hour})
		if got, s := r.frames(), r.Stats(); got != "m0-299" || s.Restarts != 0 || s.Foreign != uint64(len(labels(script))) {
			t.Errorf("%s: got %s, %+v", script, got, s)
		}
	}
}

func TestTheForeignSenderIsNamed(t *testing.T) {
	r := rigWith(engine.Config{})
	r.transmit(t, wireFormat{}, transmission{host: 1, script: "m0-99"}, transmission{host: 2, input: 1, from: ms, script: "x900-909"})
	if got := r.InputStats(1); got.Foreign != 10 || got.ForeignPeer != hostAddress(2) || r.InputStats(0).Foreign != 0 {
		t.Fatalf("got %+v", got)
	}
}

func TestARivalDoesNotTakeOverWhileASpareWorks(t *testing.T) {
	for _, config := range []engine.Config{{Policy: switching(playout.Policy{Hold: time.Second})}, {Policy: playout.Policy{Mode: playout.ByCounter}}} {
		r := rigWith(config)
		r.transmit(t, wireFormat{stamped: true},
			transmission{host: 1, script: "m0-99"},
			transmission{host: 2, from: time.Second, script: "x2000-2399"},
			transmission{host: 3, input: 1, from: ms, script: "s0-499"})
		if got := r.frames(); got != "m0-99 s100-499" {
			t.Errorf("got %s", got)
		}
	}
}

func TestAMultiplexerGetsItsInputBackFromAnIntruder(t *testing.T) {
	r := rigWith(engine.Config{Policy: switching(playout.Policy{Hold: 3 * time.Second})})
	r.transmit(t, wireFormat{stamped: true},
		transmission{host: 1, script: "m0-99 _0-99 m200-499"},
		transmission{host: 2, from: 4 * time.Second, script: "x2000-2299"},
		transmission{host: 3, input: 1, from: ms, script: "s0-499"})
	if got := r.frames(); strings.Contains(got, "x") || !strings.HasSuffix(got, "-499") || r.Stats().Active != 0 || len(r.got) != 500 {
		t.Errorf("got %s", got)
	}
}

func TestOtherPayloadsComeFromAllSendersUnlessOneIsAskedFor(t *testing.T) {
	for senders, want := range map[engine.Senders]int{engine.OneSenderOfFrames: 200, engine.OneSender: 100} {
		r := rigWith(engine.Config{})
		r.SetRules(0, engine.InputRules{Senders: senders})
		for seq := range uint16(100) {
			_ = r.pushFrom(r.now, 0, hostAddress(1), label{'a', seq}.packet())
			_ = r.pushFrom(r.now, 0, hostAddress(2), label{'b', seq + 20000}.packet())
			r.got = r.Collect(r.got, r.now)
			r.pass(24 * ms)
		}
		if len(r.got) != want {
			t.Errorf("rule %d: got %d packets, want %d", senders, len(r.got), want)
		}
	}
}

func TestAllSendersOfFramesCanBeAskedFor(t *testing.T) {
	r := rigWith(engine.Config{})
	r.SetRules(0, engine.InputRules{Senders: engine.AllSenders})
	r.transmit(t, wireFormat{}, transmission{host: 1, script: "m0-99"}, transmission{host: 2, from: ms, script: "x20000-20099"})
	if len(r.got) != 200 {
		t.Fatalf("got %s", r.frames())
	}
}

func TestNothingLeavesTwice(t *testing.T) {
	const anyLoss = 1 << 30
	const s = time.Second
	zero := new(time.Duration)
	for name, c := range map[string]struct {
		sent []transmission
		out  string
		lost uint64
	}{
		"a silent hub gives its preroll at each call": {[]transmission{
			{host: 1, script: "m0-199"},
			{host: 1, from: 8 * s, script: "m120-199", burst: true, since: zero},
			{host: 1, from: 19 * s, script: "m120-199", burst: true, since: zero},
			{host: 1, from: 40 * s, script: "m120-199", burst: true, since: zero},
		}, "m0-199", 0},
		"a backlog comes after the other path has failed": {[]transmission{
			{host: 1, script: "m0-99 _0-1 m102-529"},
			{host: 2, input: 1, from: ms, script: "m0-49", since: zero},
			{host: 2, input: 1, from: 15200 * ms, script: "m50-633", burst: true, since: zero},
			{host: 2, input: 1, from: 15216 * ms, script: "m634-699", since: zero},
		}, "m0-99 m102-699", 2},
		"a path that lags by 14 s outlives the other": {[]transmission{
			{host: 1, script: "m0-999"},
			{host: 2, input: 1, from: 14 * s, script: "m0-1099", since: zero},
		}, "m0-1099", 0},
		"a deliberate replay": {[]transmission{
			{host: 1, script: "m0-99"},
			{host: 2, from: 13 * s, script: "m0-99", since: zero},
		}, "m0-99 m0-99", anyLoss},
	} {
		for _, format := range []wireFormat{{true, false}, {false, true}} {
			t.Run(name, func(t *testing.T) {
				r := rigWith(engine.Config{})
				r.SetRules(0, engine.InputRules{Preroll: true})
				r.transmit(t, format, c.sent...)
				if got := r.frames(); got != c.out || r.counts().lost != c.lost && c.lost != anyLoss || r.Stats().Foreign != 0 {
					t.Fatalf("%+v: got %s, %+v, %+v", format, got, r.counts(), r.Stats())
				}
			})
		}
	}
}

func TestAnOutageOfAnyLengthIsLoss(t *testing.T) {
	for _, missing := range []int{2600, 3333, 40_000, 65_535, 65_536, 150_000} {
		for _, config := range []engine.Config{{}, {Policy: playout.Policy{Mode: playout.ByCounter}}, {ReassemblerConfig: pft.ReassemblerConfig{Offline: true}}} {
			r := rigWith(config)
			send := func(first, count int) {
				for n := first; n < first+count; n++ {
					r.pass(onAir.Add(time.Duration(n) * 24 * ms).Sub(r.now))
					packet := ediPacket(label{'a' + byte(n/60000), uint16(n % 60000)}, time.Time{})
					_ = r.pushFrom(r.now, 0, hostAddress(1), withSeq(packet, uint16(n)))
					r.got = r.Collect(r.got, r.now)
				}
			}
			send(0, 100)
			send(100+missing, 100)
			r.got = r.Flush(r.got)
			if got := r.counts(); len(r.got) != 200 || got != (counts{lost: uint64(missing)}) || r.got[100].LostBefore != missing {
				t.Errorf("%d missing, %+v: %d delivered, %+v", missing, config, len(r.got), got)
			}
		}
	}
}

// The first packet shows that the payload is taken from all senders.
func TestCleanFragmentsCountAsNoRepairWhereverTheReadsDivideThem(t *testing.T) {
	var units [][]byte
	for _, l := range labels("a0-2") {
		units = append(units, l.fragments(pft.Address{})...)
	}
	for split := range units {
		r := newRig(false)
		r.SetRules(0, engine.InputRules{Checksums: true})
		for i, unit := range units {
			testenv.Check(t, r.pushFrom(r.now, 0, hostAddress(1), unit))
			if i >= split {
				r.got = r.Collect(r.got, r.now)
			}
		}
		r.pass(time.Minute)
		r.expect(t, "a0-2")
		if slices.ContainsFunc(r.got, func(d engine.Delivery) bool { return d.Outcome.Repaired() }) {
			t.Errorf("a repair is counted if the first read ends at fragment %d", split)
		}
	}
}
