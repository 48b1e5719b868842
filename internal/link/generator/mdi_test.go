package generator_test

import (
	"bytes"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/mdi"
	"github.com/dcp/dcp/pkg/tag"
)

func firstPayload(t *testing.T, address string) []byte {
	r := testenv.Must(dcp.NewReceiver(dcp.ReceiverConfig{}, address))
	defer func() { testenv.Check(t, r.Close()) }()
	return testenv.Must(r.Receive(t.Context())).Payload
}

func TestMDIFollowsTheClock(t *testing.T) {
	const period = 400 * time.Millisecond
	synctest.Test(t, func(t *testing.T) {
		origin := time.Now().Add(-5 * time.Second) // the epoch of tist, less the leap seconds
		time.Sleep(26 * 365 * 24 * time.Hour)
		for range 10 {
			time.Sleep(170 * time.Millisecond)
			for _, c := range []struct {
				address     string
				least, most time.Duration
				opens       bool // with a super frame
			}{
				{"gen:mdi", 1400 * time.Millisecond, 2600 * time.Millisecond, true},
				{"gen:mdi?offset=-1s", -time.Second, period - time.Second, false},
				{"gen:mdi?seed=1", 1400 * time.Millisecond, 2600 * time.Millisecond, true},
			} {
				payload := firstPayload(t, c.address)
				frame, _ := mdi.Inspect(payload)
				phase := frame.Phase
				ahead := time.Until(frame.Time)
				if frame.Time.Sub(origin) != time.Duration(frame.Counter)*period || ahead < c.least || ahead > c.most {
					t.Errorf("%s: %+v lies %v ahead", c.address, frame, ahead)
				}
				if c.opens && phase != 0 || phase != int(frame.Counter%3) {
					t.Errorf("%s: frame %d has place %d", c.address, frame.Counter, phase)
				}
			}
		}
	})
}

func TestRunsDifferUnlessSeeded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		if bytes.Equal(firstPayload(t, "gen:mdi"), firstPayload(t, "gen:mdi")) {
			t.Error("two runs are duplicates")
		}
		want, _ := tag.Find(testenv.Must(mdi.Signal{Seed: 7}.Frame(0).Append(nil)), "str0")
		if got, _ := tag.Find(firstPayload(t, "gen:mdi?seed=7"), "str0"); !bytes.Equal(got.Value, want.Value) {
			t.Errorf("seed 7 gives %.20x", got.Value)
		}
	})
}

func TestServiceAndTextReachTheListener(t *testing.T) {
	r := testenv.Must(dcp.NewReceiver(dcp.ReceiverConfig{}, "gen:mdi?service=0XE1c238&text=Back%20Soon %26 Sorry"))
	defer func() { testenv.Check(t, r.Close()) }()
	var decoder mdi.Decoder
	for range 24 {
		decoder.Decode(testenv.Must(tag.Parse(testenv.Must(r.Receive(t.Context())).Payload)).Items)
	}
	if got := decoder.Content().Services[0]; got.ID != 0xE1C238 || got.Text != "Back Soon & Sorry" {
		t.Errorf("got %+v", got)
	}
}
