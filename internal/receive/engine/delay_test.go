package engine_test

import (
	"testing"
	"time"

	"github.com/dcp/dcp/internal/receive/engine"
	"github.com/dcp/dcp/internal/receive/playout"
	"github.com/dcp/dcp/internal/receive/release"
	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/mdi"
)

func drmFrame(n uint64) []byte {
	return testenv.Must(af.New(uint16(n), testenv.Must(mdi.Signal{}.Frame(n).Append(nil))).Append(nil))
}

func TestADelayCountsFromWhenTheKernelHadTheFrame(t *testing.T) {
	r := rigWith(engine.Config{Release: release.Rule{Delay: time.Second}})
	r.pass(time.Second)
	testenv.Check(t, r.PushUnit(r.now, 0, engine.Unit{Bytes: drmFrame(0), Age: 300 * ms}))
	r.got = r.Collect(r.got, r.now)
	r.pass(690 * ms)
	early := len(r.got)
	r.pass(20 * ms)
	if early != 0 || len(r.got) != 1 {
		t.Errorf("%d left before their time, and %d by then", early, len(r.got))
	}
}

func TestADelayCanBeginWhileFramesFlow(t *testing.T) {
	r := rigWith(engine.Config{})
	for n := range uint64(80) {
		if n == 5 {
			r.Adjust(r.now, 0, playout.Policy{}, release.Rule{Delay: time.Second})
		}
		r.sendOn(0, drmFrame(n))
		r.pass(400 * ms)
	}
	if len(r.got) != 78 {
		t.Errorf("%d of 80 have left, and two should be held", len(r.got))
	}
}
