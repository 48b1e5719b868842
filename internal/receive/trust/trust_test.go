package trust_test

import (
	"crypto/ed25519"
	"errors"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/internal/format/signature"
	"github.com/dcp/dcp/internal/receive/trust"
	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/pft"
)

var (
	key = ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	now = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
)

func newChecker() *trust.Checker {
	return trust.New(trust.Policy{Keys: []ed25519.PublicKey{ed25519.PublicKey(key[ed25519.SeedSize:])}, MaxAge: time.Minute})
}

func signed(run byte, counter uint64, content byte) *pft.Packet {
	packet := af.New(0, []byte{'i', 'n', 'f', 'o', 0, 0, 0, 8, content})
	fields := signature.Fields{Time: now, Run: signature.Run{run}, Counter: counter}
	packet.Payload = testenv.Must(new(signature.Coder).AppendSigned(nil, packet, testenv.Must(packet.Append(nil)), key, fields))
	return &pft.Packet{Header: packet.Header, Bytes: testenv.Must(packet.Append(nil))}
}

func TestSignersOfOnePayloadShareItsPosition(t *testing.T) {
	c := newChecker()
	first := testenv.Must(c.Check(signed(1, 10, 'a'), now))
	other := testenv.Must(c.Check(signed(3, 10, 'x'), now))
	copied := testenv.Must(c.Check(signed(2, 700, 'a'), now))
	next := testenv.Must(c.Check(signed(2, 701, 'b'), now))
	if copied != first || next.Run != first.Run || next.Position != first.Position+1 || other.Run == first.Run {
		t.Fatalf("got %+v, %+v, %+v and %+v", first, other, copied, next)
	}
}

func TestNoCounterOfARunLeavesTwice(t *testing.T) {
	c := newChecker()
	for i, step := range []struct {
		run     byte
		counter uint64
		leaves  bool
	}{{1, 5, true}, {1, 5, false}, {1, 4, false}, {2, 4, true}, {1, 6, true}} {
		if got := c.Deliver(signed(step.run, step.counter, 'a')); got != step.leaves {
			t.Errorf("step %d: %v", i, got)
		}
	}
}

func TestOnlyALivePacketCanBeStale(t *testing.T) {
	for wall, want := range map[time.Time]error{{}: nil, now.Add(time.Minute): nil, now.Add(61 * time.Second): fault.Stale, now.Add(-time.Hour): fault.Stale} {
		if _, err := newChecker().Check(signed(1, 1, 'a'), wall); !errors.Is(err, want) {
			t.Errorf("at %v: %v", wall, err)
		}
	}
}
