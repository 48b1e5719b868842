package engine_test

import (
	"bytes"
	"crypto/ed25519"
	"maps"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/internal/format/signature"
	"github.com/dcp/dcp/internal/receive/engine"
	"github.com/dcp/dcp/internal/receive/playout"
	"github.com/dcp/dcp/internal/receive/trust"
	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/pft"
)

// A signer has the key and the run that its letters name. Keys a and b are trusted.
type signer struct {
	key, run byte
	feed     string
	// firstCounter is that of frame 0.
	firstCounter uint64
}

func keyNamed(name byte) ed25519.PrivateKey {
	return ed25519.NewKeyFromSeed(bytes.Repeat([]byte{name}, ed25519.SeedSize))
}

func (s signer) sign(l label, at time.Time) []byte {
	wire := ediPacket(l, time.Time{})
	packet := testenv.Must(af.Parse(wire))
	fields := signature.Fields{Time: at, Run: signature.Run{s.run}, Counter: s.firstCounter + uint64(l.seq)}
	packet.Payload = testenv.Must((&signature.Coder{Feed: s.feed}).AppendSigned(nil, packet, wire, keyNamed(s.key), fields))
	return testenv.Must(packet.Append(nil))
}

type signedRig struct {
	rig
	refused map[fault.Cause]int
}

func newSignedRig(config engine.Config) *signedRig {
	r := &signedRig{refused: map[fault.Cause]int{}}
	keys := []ed25519.PublicKey{ed25519.PublicKey(keyNamed('a')[32:]), ed25519.PublicKey(keyNamed('b')[32:])}
	config.Trust = trust.New(trust.Policy{Keys: keys, MaxAge: time.Minute})
	config.OnUntrusted = func(_ int, _ netip.AddrPort, cause fault.Cause) { r.refused[cause]++ }
	config.Filters = make([]pft.Filter, 2)
	r.rig = rig{Engine: engine.New(config, onAir), now: onAir}
	return r
}

func (r *signedRig) from(host byte, input int, units ...[]byte) {
	for _, unit := range units {
		_ = r.pushFrom(r.now, input, hostAddress(host), unit)
		r.got = r.Collect(r.got, r.now)
	}
}

// frames calls send for each frame of a script, 24 ms apart.
func (r *signedRig) frames(script string, send func(label)) {
	for _, l := range labels(script) {
		send(l)
		r.pass(24 * ms)
	}
}

func (r *signedRig) expectFrames(t *testing.T, script string, lost int) {
	t.Helper()
	r.pass(time.Minute)
	var got []label
	for _, d := range r.got {
		packet := testenv.Must(af.Parse(d.Bytes))
		info := d.Bytes[bytes.Index(d.Bytes, []byte("info"))+8:]
		got = append(got, label{run: info[0], seq: uint16(info[1])<<8 | uint16(info[2])})
		lost -= d.LostBefore
		if packet.Header != d.Header {
			t.Fatalf("the header %+v is not that of the bytes, %+v", d.Header, packet.Header)
		}
	}
	if !slices.Equal(got, labels(script)) || lost != 0 {
		t.Errorf("got %d frames and %d more lost than expected, want %s:\n%v", len(got), -lost, script, got)
	}
}

// mainSeq is the SEQ that ediPacket gives frame 0 of the run m.
const mainSeq = 'm' * 777 % (1 << 16)

var mainSigner = signer{key: 'a', run: 1}

// Each forgery comes just before the genuine frame, and from the same address.
func TestForgeriesDeliverNothingAndCostTheFeedNothing(t *testing.T) {
	ahead := func(l label) label { return label{'x', l.seq + 3} }
	for name, c := range map[string]struct {
		forge func(l label, now time.Time) []byte
		cause fault.Cause
	}{
		"unsigned":    {func(l label, _ time.Time) []byte { return withSeq(ediPacket(ahead(l), time.Time{}), l.seq+mainSeq) }, fault.Unsigned},
		"another key": {signer{key: 'z', run: 1}.sign, fault.UnknownKey},
		"other feed":  {signer{key: 'a', run: 1, feed: "other"}.sign, fault.OtherFeed},
		"altered": {func(l label, now time.Time) []byte {
			packet := testenv.Must(af.Parse(mainSigner.sign(l, now)))
			packet.Payload[bytes.Index(packet.Payload, []byte("info"))+8] = 'x'
			return testenv.Must(packet.Append(nil))
		}, fault.BadSignature},
		"yesterday's run": {func(l label, now time.Time) []byte {
			return signer{key: 'a', run: 2}.sign(ahead(l), now.Add(-24*time.Hour))
		}, fault.Stale},
		"renumbered": {func(l label, now time.Time) []byte { return withSeq(mainSigner.sign(l, now), l.seq*31) }, ""},
		"replayed and renumbered": {func(l label, now time.Time) []byte {
			back := min(l.seq, 40)
			return withSeq(mainSigner.sign(label{'m', l.seq - back}, now.Add(-time.Duration(back)*24*ms)), l.seq+mainSeq)
		}, ""},
	} {
		t.Run(name, func(t *testing.T) {
			r := newSignedRig(engine.Config{})
			r.frames("m0-99", func(l label) {
				r.from(1, 0, c.forge(l, r.now), mainSigner.sign(l, r.now))
				if len(r.got) != int(l.seq)+1 {
					t.Fatalf("frame %d is held up", l.seq)
				}
			})
			r.expectFrames(t, "m0-99", 0)
			want := map[fault.Cause]int{c.cause: 100}
			delete(want, "")
			if !maps.Equal(r.refused, want) {
				t.Errorf("refused %v, want %v", r.refused, want)
			}
		})
	}
}

func TestForgedFragmentsSpoilNoPacket(t *testing.T) {
	config := pft.Config{FEC: 2}
	for input := range 2 {
		r := newSignedRig(engine.Config{})
		r.frames("m0-99", func(l label) {
			forged := cutWith(config, l.seq, signer{key: 'z'}.sign(label{'x', l.seq}, r.now))
			genuine := cutWith(config, l.seq, mainSigner.sign(l, r.now))
			r.from(2, input, forged[:len(forged)-int(l.seq%5)]...)
			r.from(1, 0, genuine[1:]...)
		})
		r.expectFrames(t, "m0-99", 0)
	}
}

func TestARecordingIsNotPlayedInAfterTheFeedStops(t *testing.T) {
	r := newSignedRig(engine.Config{})
	var recording [][]byte
	r.frames("o0-99", func(l label) { recording = append(recording, signer{key: 'a', run: 9}.sign(l, r.now)) })
	r.pass(5 * time.Second)
	r.frames("m0-99", func(l label) {
		recording = append(recording, mainSigner.sign(l, r.now))
		r.from(1, 0, recording[len(recording)-1])
	})
	r.pass(15 * time.Second)
	for _, packet := range recording {
		r.from(1, 0, packet)
		r.pass(24 * ms)
	}
	r.expectFrames(t, "m0-99", 0)
}

func TestTwoSignersOfOneSourceMerge(t *testing.T) {
	second := signer{key: 'b', run: 2, firstCounter: 70_000}
	r := newSignedRig(engine.Config{})
	r.frames("m0-199", func(l label) {
		if l.seq%7 != 3 && l.seq < 150 {
			r.from(1, 0, mainSigner.sign(l, r.now))
		}
		if l.seq%7 != 5 && l.seq > 0 || l.seq >= 150 {
			r.from(2, 1, second.sign(l, r.now.Add(-time.Second)))
		}
	})
	r.expectFrames(t, "m0-199", 0)
}

func TestAnotherRunTakesOverOnlyAfterSilence(t *testing.T) {
	spare := signer{key: 'b', run: 2}
	r := newSignedRig(engine.Config{})
	r.frames("m0-99", func(l label) {
		r.from(1, 0, mainSigner.sign(l, r.now))
		if l.seq > 10 && l.seq < 60 {
			r.from(1, 0, spare.sign(label{'x', l.seq + 3000}, r.now))
		}
	})
	r.pass(time.Second)
	r.frames("n0-49", func(l label) { r.from(1, 0, signer{key: 'a', run: 3}.sign(l, r.now)) })
	r.expectFrames(t, "m0-99 n0-49", 42)
}

func TestASpareWithItsOwnKeyIsSwitchedTo(t *testing.T) {
	r := newSignedRig(engine.Config{Policy: switching(playout.Policy{})})
	r.frames("m0-99", func(l label) {
		if l.seq < 50 {
			r.from(1, 0, mainSigner.sign(l, r.now))
		}
		r.from(2, 1, signer{key: 'b', run: 2, firstCounter: 500}.sign(label{'s', l.seq}, r.now))
	})
	r.expectFrames(t, "m0-49 s50-99", 0)
}

func TestSignedPacketsAreOrderedAndTheirLossIsCounted(t *testing.T) {
	r := newSignedRig(engine.Config{})
	r.frames("m0-9 m11 m10 m12-19 m22-40", func(l label) { r.from(1, 0, withSeq(mainSigner.sign(l, r.now), 7)) })
	r.expectFrames(t, "m0-19 m22-40", 2)
}
