package resend

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/internal/twoway/control"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/pft"
	"github.com/dcp/dcp/pkg/txn"
)

const (
	far   = "delay 25ms"
	lossy = "loss 20% " + far
)

func (c scenario) losesNothing(t *testing.T) outcome {
	t.Helper()
	o := c.run(t)
	for i, site := range o.sites {
		if site.delivered != c.packets {
			t.Errorf("seed %d: receiver %d got %d of %d packets; sender %+v", c.seed, i, site.delivered, c.packets, o.sender)
		}
	}
	return o
}

func TestAFifthLostEachWay(t *testing.T) {
	for name, c := range map[string]scenario{
		"a packet each ms": {packets: testenv.Size(10_000, 100_000), period: time.Millisecond},
		"DAB":              {packets: 3000, size: 6000},
		"DRM":              {packets: 1000, period: 400 * time.Millisecond},
		"small and bare":   {packets: 3000, size: 200, bare: true},
	} {
		t.Run(name, func(t *testing.T) {
			c.down, c.up = lossy, lossy
			o := c.losesNothing(t)
			stats := o.sites[0].requester.Stats()
			t.Logf("%.1f%% more bytes, %.1f%% more datagrams, %+v", 100*o.extra(), 100*float64(o.extraDatagrams)/float64(o.streamDatagrams), stats)
			if o.extra() < 0.2 || o.extra() > 0.35 || stats.RoundTrip.Round(5*time.Millisecond) != 50*time.Millisecond || stats.Saved < uint64(c.packets/6) {
				t.Error("the traffic, the round trip or the count of saved packets is off")
			}
		})
	}
}

func TestHeadAndTailOfShortStreams(t *testing.T) {
	for seed := range uint64(100) {
		wait := time.Second
		if seed%3 == 0 { // without FEC, so that no repair waits for proof
			wait = time.Minute
		}
		scenario{wait: wait, packets: 30, size: 500 + 30*int(seed), bare: seed%4 == 0, fec: pft.FEC(seed % 3), down: lossy, up: lossy, seed: seed}.losesNothing(t)
	}
}

func TestLossesAreMadeGood(t *testing.T) {
	restart := func(to int) func(int) uint16 {
		return func(n int) uint16 { return uint16(n + n/200*(to-200)) }
	}
	for name, c := range map[string]scenario{
		"head":                {packets: 50, down: far + " drop 1-3"},
		"tail":                {packets: 20, down: far + " outage 100ms at 400ms"},
		"slow tail":           {packets: 4, period: 2 * time.Second, down: far + " outage 10ms at 6s"},
		"outage":              {packets: 3000, period: time.Millisecond, down: lossy + " outage 300ms at 1s", up: lossy + " outage 300ms at 1s"},
		"outage at the start": {packets: 200, down: far + " outage 300ms at 0s"},
		"long outage":         {packets: 1000, wait: 9 * time.Second, down: far + " outage 3500ms at 2s", up: far + " outage 3500ms at 2s"},
		"satellite":           {packets: 500, wait: 4 * time.Second, down: "loss 5% delay 300ms drop 1", up: "loss 5% delay 300ms"},
		"jitter":              {packets: 500, size: 6000, down: "loss 10% delay 25ms 10ms reorder 5% 20ms duplicate 5%"},
		"interleaved":         {packets: 500, size: 6000, spread: 200 * time.Millisecond, down: lossy},
		"no repair":           {packets: 200, size: 3000, fec: 2, noRepair: true, down: "loss 5% " + far},
		"restart upstream":    {packets: 400, seq: restart(30000), down: far + " outage 30ms at 4790ms"},
		"bare restart":        {packets: 400, seq: restart(0), bare: true, down: far + " outage 30ms at 4790ms"},
		"restart with FEC":    {packets: 400, size: 6000, fec: 2, seq: restart(30000), down: far, shared: "drop 2201,2202"},
		"gaps upstream":       {packets: 300, seq: func(n int) uint16 { return uint16(n + n/10*5) }, down: lossy},
	} {
		t.Run(name, func(t *testing.T) {
			if c.up == "" {
				c.up = far
			}
			if o := c.losesNothing(t); o.sites[0].requester.Stats().Saved == 0 {
				t.Error("no packet was saved")
			}
		})
	}
}

func TestARestartOntoRecentNumbersIsFollowed(t *testing.T) {
	for seed := range uint64(12) {
		scenario{
			packets: 60, restartAt: 30, pause: 800 * time.Millisecond, seq: func(n int) uint16 { return uint16(n % 30) },
			size: 3000, bare: seed%3 == 0, fec: pft.FEC(seed % 3 / 2), down: "loss 10% " + far, up: far, seed: seed,
		}.losesNothing(t)
	}
}

// A damaged copy also has other bytes under a known number.
func TestADamagedCopyHoldsTheStreamOnlyUntilItGoesOn(t *testing.T) {
	r, _, _ := answered(t, RequesterConfig{}, fragment(0))
	damaged := fragment(0)
	damaged[len(damaged)-1]++
	units, _ := r.Push(nil, epoch, Datagram{Bytes: damaged}) // neither is a control message
	units, _ = r.Push(units, epoch, Datagram{Bytes: fragment(1)})
	if len(units) != 2 {
		t.Errorf("%d of 2 units were passed on", len(units))
	}
}

func TestAHeadIsFetchedWhenTheStatusIsTheFirstSignOfARestart(t *testing.T) {
	scenario{
		packets: 12, restartAt: 10, period: 600 * time.Millisecond, pause: time.Second,
		seq: func(n int) uint16 { return uint16(n + n/10*30000) }, down: far + " outage 10ms at 6995ms", up: far,
	}.losesNothing(t)
}

// After the restart the first packet lacks a spare fragment, and the second needs
// two. They come just after the hold has ended.
func TestAHeadThatTheEngineWaitsForIsNotBarred(t *testing.T) {
	scenario{
		packets: 40, size: 6000, fec: 2, wait: 250 * time.Millisecond, seq: func(n int) uint16 { return uint16(n + n/20*30000) },
		shared: "drop 221,232-235", down: "delay 70ms", up: "delay 70ms",
	}.losesNothing(t)
}

func TestOnlyWhatFECNeedsIsSentAgain(t *testing.T) {
	// With fec=2, 6,000 bytes make 11 fragments, of which any 9 suffice.
	for _, c := range []struct {
		down   string
		spread time.Duration
		want   uint64
	}{
		{"", 0, 0},
		{"", 300 * time.Millisecond, 0},
		{"drop 3,7", 0, 0},
		{"drop 3,7,8", 0, 1},
		{"drop 1-5", 0, 3},
		{"drop 1-11", 0, 9},
	} {
		o := scenario{packets: 100, size: 6000, fec: 2, spread: c.spread, shared: c.down, down: far, up: far}.losesNothing(t)
		if saved := o.sites[0].requester.Stats().Saved; o.sender.Units != c.want || saved != min(c.want, 1) {
			t.Errorf("%+v: %d fragments sent again, %d packets saved", c, o.sender.Units, saved)
		}
	}
}

// The reassembler is the judge of what suffices.
func TestNeededSuffices(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	for range 300 {
		packet := scenario{size: 50 + random.IntN(9000)}.packet(0)
		encoder := pft.Encoder{Config: pft.Config{FEC: pft.FEC(random.IntN(11) - 1), MTU: 40 + random.IntN(1400)}}
		wire, layout, _ := encoder.Append(nil, 0, packet)
		fragments, have := slices.Collect(slices.Chunk(wire, layout.FragmentSize)), make([]bool, layout.Count)
		for i := range have {
			have[i] = random.IntN(3) > 0
		}
		first, _ := parseUnit(fragments[0])
		first.geometry().needed(have, 0)
		pool := pft.NewReassembler(pft.ReassemblerConfig{})
		for i, fragment := range fragments {
			if u, _ := parseUnit(fragment); have[i] {
				_ = pool.Push(epoch, 0, u.Fragment) // a refusal shows below
			}
		}
		if len(pool.Flush(nil)) != 1 {
			t.Fatalf("%d bytes by %+v: %v does not suffice", len(packet), encoder.Config, have)
		}
	}
}

// The first answer overtakes packets, and comes after the start has been let out.
func TestStragglersAreNotHeldBack(t *testing.T) {
	for seed := range uint64(30) {
		c := scenario{packets: 100, wait: 250 * time.Millisecond, down: "delay 400ms 100ms", up: "delay 400ms", seed: seed, plainSender: true}
		c.down += " reorder 10% 60ms"
		without := c.run(t).sites[0].delivered
		c.plainSender = false
		if with := c.run(t).sites[0].delivered; with < without {
			t.Errorf("seed %d: %d packets, and %d if the sender does not answer", seed, with, without)
		}
	}
}

func TestAHeadThatComesTooLateIsNotDeliveredOutOfOrder(t *testing.T) {
	for _, c := range []scenario{
		{down: far + " outage 30ms at 4790ms", up: far + " outage 700ms at 4790ms"},
		{down: "delay 300ms outage 30ms at 5090ms", up: "delay 190ms", wait: 1100 * time.Millisecond},
	} {
		c.packets, c.seq = 400, func(n int) uint16 { return uint16(n + n/200*30000) }
		if got := c.run(t).sites[0].delivered; got < 398 {
			t.Errorf("%d packets", got)
		}
	}
}

func TestManyReceiversAreAnsweredOnce(t *testing.T) {
	o := scenario{packets: 100, receivers: 20, shared: "drop 10,40,70", down: "delay 25ms 2ms", up: far}.losesNothing(t)
	if o.sender.Units != 3 {
		t.Errorf("%d fragments were sent again for 3 lost", o.sender.Units)
	}
}

func TestAPlainSenderIsHardlyAsked(t *testing.T) {
	o := scenario{packets: 2500, plainSender: true, down: lossy, up: far}.run(t)
	site := o.sites[0]
	if requests := site.requester.Stats().Requests; requests > 20+35 || site.delivered < 1900 || site.firstAt > 600*time.Millisecond {
		t.Errorf("%d requests in a minute, %d packets, the first at %s", requests, site.delivered, site.firstAt)
	}
}

func TestAnUnknownSourceGetsNoMoreThanItSent(t *testing.T) {
	r, packet, sent := NewRequester(RequesterConfig{}, epoch), scenario{size: 174}.packet(0), 0
	_, _ = r.Push(nil, epoch, Datagram{Bytes: packet}) // it is no control message
	for now, ok := r.Deadline(); ok; now, ok = r.Deadline() {
		_, requests := r.Poll(nil, now)
		sent += len(slices.Concat(requests...))
	}
	if sent == 0 || sent > len(packet) {
		t.Errorf("%d bytes for %d", sent, len(packet))
	}
}

// answered returns a Requester that has had a packet and the sender's status.
func answered(t testing.TB, config RequesterConfig, first []byte) (*Requester, *History, *Responder) {
	history, r := NewHistory(0), NewRequester(config, epoch)
	responder := NewResponder(ResponderConfig{}, history)
	history.Add(epoch, first)
	responder.Sent(epoch, len(first))
	_, _ = r.Push(nil, epoch, Datagram{Bytes: first}) // it is no control message
	_, requests := r.Poll(nil, epoch)
	_, response, _ := responder.Handle(epoch, netip.AddrPort{}, requests[0])
	if units, err := r.Push(nil, epoch, Datagram{Bytes: response}); err != nil || len(units) != 1 || len(response) != responseSize {
		t.Fatalf("a response of %d bytes let %d units through: %v", len(response), len(units), err)
	}
	return r, history, responder
}

func TestWhatAnotherInputBroughtIsNotAskedFor(t *testing.T) {
	for restarted, asks := range map[bool]want{
		false: {502, wholePackets, 1},
		true:  {501, wholePackets, 2}, // that SEQ may be the old run's
	} {
		r, _, _ := answered(t, RequesterConfig{Restarted: restarted}, fragment(0))
		_, _ = r.Push(nil, epoch, Datagram{Bytes: fragment(3)}) // it is no control message
		r.Completed(epoch, 65531, 0)
		_, requests := r.Poll(nil, epoch.Add(10*time.Millisecond))
		if len(requests) != 1 {
			t.Fatalf("%d requests", len(requests))
		}
		if asked, _ := parseRequest(control.Must(control.Parse(requests[0])).Data); !slices.Equal(asked.wants, []want{asks}) {
			t.Errorf("restarted %t: asked for %+v", restarted, asked.wants)
		}
	}
}

func fragment(n int) []byte {
	wire, _, _ := (&pft.Encoder{}).Append(nil, uint16(500+n), scenario{size: 100}.packet(n))
	return wire
}

func fetchOf(r request) []byte {
	return new(control.Writer).Encode(txn.Message{Kind: txn.Fetch, Command: control.Resend, Flags: txn.Ended, Data: r.encode()}, responseSize)
}

func TestAFloodStaysWithinTheBudget(t *testing.T) {
	c := scenario{size: 1000}
	_, history, responder := answered(t, RequesterConfig{}, c.packet(0))
	var stream, extra int
	for n := 1; n <= 2000; n++ {
		now := epoch.Add(time.Duration(n) * 10 * time.Millisecond)
		history.Add(now, c.packet(n))
		responder.Sent(now, c.size)
		stream += c.size
		for range 5 {
			units, response, _ := responder.Handle(now, netip.AddrPort{}, fetchOf(request{1, 0, []want{{history.newest - 99, wholePackets, 100}}}))
			extra += len(units)*c.size + len(response)
		}
	}
	if extra < stream*45/100 || extra > stream/2+(startPackets+1)*c.size || responder.Stats().OverBudget == 0 {
		t.Errorf("%d bytes on top of %d; %+v", extra, stream, responder.Stats())
	}
}

func TestTheHistoryIsBounded(t *testing.T) {
	for _, c := range []struct {
		size, packets, want int
		period              time.Duration
	}{{100, 30, 11, time.Second}, {100, 20000, maxPackets, 0}, {60000, 700, 557, 0}} {
		h := NewHistory(0)
		for n := range c.packets {
			h.Add(epoch.Add(time.Duration(n)*c.period), scenario{size: c.size}.packet(n))
		}
		if len(h.packets) != c.want {
			t.Errorf("%+v: %d packets are kept", c, len(h.packets))
		}
	}
}

// The bytes are those of the example in doc.go.
func TestWireFormat(t *testing.T) {
	r := request{1, 50 * time.Millisecond, []want{{0x0102, 3, 2}, {0x0104, wholePackets, 1}}}
	const want = "4146 00000035 0000 90 54 2a707472 00000040 32574159 0001 0000 2a746671 000000e8 72736e64 00000000 20 00000001 0032 0102 000003 0002 0104 ffffff 0001"
	wire := fetchOf(r)
	if got := fmt.Sprintf("%x", wire[:len(wire)-2]); got != string(slices.DeleteFunc([]byte(want), func(b byte) bool { return b == ' ' })) {
		t.Errorf("got %s", got)
	}
}

func TestMalformedRequests(t *testing.T) {
	_, _, responder := answered(t, RequesterConfig{}, scenario{size: 100}.packet(0))
	good, w := fetchOf(request{}), new(control.Writer)
	for name, datagram := range map[string][]byte{
		"empty":      nil,
		"content":    scenario{size: 100}.packet(1),
		"cut":        good[:len(good)-1],
		"trailer":    append(slices.Clone(good), 0),
		"greedy":     fetchOf(request{wants: []want{{0, wholePackets, maxWanted + 1}}}),
		"odd data":   w.Encode(txn.Message{Command: control.Resend, Data: make([]byte, 7)}, 0),
		"command":    w.Encode(txn.Message{Command: "what", Data: make([]byte, 6)}, 0),
		"a response": w.Encode(txn.Message{Command: control.Resend, Response: true, Data: make([]byte, 6)}, 0),
	} {
		if units, response, err := responder.Handle(epoch, netip.AddrPort{}, datagram); !errors.Is(err, control.ErrMalformed) || units != nil || response != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}

// The input is a script: each step is a fragment, a status or a request, with
// right checksums around any content.
func FuzzBothEnds(f *testing.F) {
	f.Add([]byte("\x00\x01\xFF\xFC\x01\x05\x20\x09........\x01\x09\x00\x00\x00\x01\xFF\xFA\x00\x09\x00\x00\x00\x00..\x02\x09\x00\x00\x00\x01\x00\x00\xFF\xFA\xFF\xFF\xFF\x00\x09."))
	f.Fuzz(func(t *testing.T, script []byte) {
		r, history, responder := answered(t, RequesterConfig{}, scenario{size: 100}.packet(0))
		now, in, out, barred := epoch, 0, 0, 0
		for step := range slices.Chunk(script[:len(script)/16*16], 16) {
			now = now.Add(time.Duration(step[1]) * time.Duration(step[1]) * 100 * time.Microsecond)
			var datagram []byte
			switch step[0] % 3 {
			case 0:
				h := pft.Header{Pseq: uint16(step[2])<<8 | uint16(step[3]), Index: int(step[4]), Count: int(step[5]), FEC: step[6] > 0, K: step[6]}
				datagram, _ = pft.Fragment{Header: h, Payload: make([]byte, step[7])}.Append(nil)
				history.Add(now, datagram)
				responder.Sent(now, len(datagram))
				in++
			case 1:
				reference := r.session.fetches[r.session.count%len(r.session.fetches)].reference
				datagram = new(control.Writer).Encode(txn.Message{Kind: txn.Fetch, Response: true, Command: control.Resend, Reference: reference, Data: step[2:]}, 0)
			default:
				datagram = new(control.Writer).Encode(txn.Message{Kind: txn.Fetch, Command: control.Resend, Data: step[2:15]}, 0)
			}
			if _, response, _ := responder.Handle(now, netip.AddrPort{}, datagram); len(response) > len(datagram) {
				t.Fatalf("%d bytes in answer to %d", len(response), len(datagram))
			}
			if u, ok := parseUnit(datagram); ok && step[0]%3 == 0 && r.tracker.covers(u.Pseq) && r.tracker.packetFor(now, u.Pseq).suppressed {
				barred++
			}
			units, _ := r.Push(nil, now, Datagram{Bytes: datagram})
			units, requests := r.Poll(units, now)
			out += len(units)
			for _, request := range requests {
				if _, err := parseRequest(control.Must(control.Parse(request)).Data); err != nil {
					t.Fatal(err)
				}
			}
		}
		out += len(r.Flush(nil))
		if out > in || out < in-barred {
			t.Fatalf("%d units in, %d out", in, out)
		}
	})
}

func TestAFullHistoryAllocatesNothing(t *testing.T) {
	h, now, seq := NewHistory(1), time.Unix(1, 0), uint16(0)
	var datagram []byte
	add := func() {
		datagram = testenv.Must(af.New(seq, []byte("some payload")).Append(datagram[:0]))
		h.Add(now, datagram)
		now, seq = now.Add(100*time.Millisecond), seq+1
	}
	for range 1000 {
		add()
	}
	if allocations := testing.AllocsPerRun(1000, add); allocations > 0 {
		t.Errorf("a packet took %v allocations", allocations)
	}
}
