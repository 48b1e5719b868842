package engine_test

import (
	"testing"
	"time"

	"github.com/dcp/dcp/internal/receive/engine"
	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/pft"
)

func TestWhatTheLinkHasWaitedIsNotWaitedAgain(t *testing.T) {
	const held = 100 * time.Millisecond
	behindGap := label{'a', 2}
	for _, units := range [][][]byte{{behindGap.packet()}, behindGap.fragments(pft.Address{})} {
		r := newRig(false)
		r.play("a0")
		for _, unit := range units {
			testenv.Check(t, r.PushUnit(r.now, 0, engine.Unit{Bytes: unit, Held: held}))
			r.got = r.Collect(r.got, r.now)
		}
		r.pass(pft.DefaultWait - held - 1)
		r.expect(t, "a0")
		r.pass(1)
		r.expect(t, "a0 a2")
	}
}
