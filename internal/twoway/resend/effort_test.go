package resend

import (
	"flag"
	"fmt"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/testenv"
)

var firstSeed = flag.Uint64("seed", 1, "the first seed of the tests of heavy loss")

// These feeds have 250 ms from the sender to the receiver's output, of which the way takes 25.
const latency = 250 * time.Millisecond

// The first packets of a run have to come, but may be late: its cadence is not yet known.
const settling = 10

var (
	dab = scenario{size: 6000, period: 24 * time.Millisecond, wait: 225 * time.Millisecond}
	drm = scenario{size: 1237, period: 400 * time.Millisecond, wait: 225 * time.Millisecond}
)

// A tally is the sum of several runs.
type tally struct {
	outcome
	packets, delivered, inTime int
}

// over sends runs of 2,000 packets over a link that is the same each way.
func (c scenario) over(t *testing.T, link string, runs uint64) (sum tally) {
	c.packets = 2000
	c.down = far + " " + link
	c.up = c.down
	for i := range runs {
		c.seed = *firstSeed + i
		o := c.run(t)
		sum.packets += c.packets
		sum.delivered += o.sites[0].delivered
		sum.streamBytes += o.streamBytes
		sum.extraBytes += o.extraBytes
		sum.requestBytes += o.requestBytes
		for n, delay := range o.sites[0].delays {
			if delay <= latency || n < settling {
				sum.inTime++
			}
		}
	}
	t.Logf("%s: of %d packets, %d lost and %d late; %.1f%% more bytes, and %.1f%% back", link, sum.packets,
		sum.packets-sum.delivered, sum.delivered-sum.inTime, 100*sum.extra(), 100*sum.back())
	return sum
}

func (s tally) back() float64 { return float64(s.requestBytes) / float64(s.streamBytes) }

// seedCount keeps to the sample under the race detector, which has nothing to find in one goroutine.
func seedCount(sample, full uint64) uint64 {
	if testenv.Race {
		return sample
	}
	return testenv.Size(sample, full)
}

func TestHeavyLossIsMadeGoodInTime(t *testing.T) {
	for name, c := range map[string]scenario{"DAB": dab, "DRM": drm} {
		for _, goal := range []struct {
			loss   int
			inTime float64
		}{{20, 0.9999}, {30, 0.999}} {
			t.Run(fmt.Sprint(name, goal.loss), func(t *testing.T) {
				got := c.over(t, fmt.Sprintf("loss %d%%", goal.loss), seedCount(3, 100))
				if float64(got.inTime) < goal.inTime*float64(got.packets) || got.extra()+got.back() > 0.7 {
					t.Error("too few are in time, or too many bytes were sent")
				}
			})
		}
	}
}

func TestRepairsDoNotWaitForProofUnderHeavyLoss(t *testing.T) {
	for _, c := range []scenario{dab, drm} {
		c.fec = 2
		if got := c.over(t, "loss 20%", 1); got.inTime < got.packets-2 {
			t.Errorf("%d bytes: too few are in time", c.size)
		}
	}
}

func TestAGoodLinkPaysOnlyForWhatItLoses(t *testing.T) {
	unsteady := dab
	unsteady.lateBy = 20 * time.Millisecond
	// The routine exchange of a status costs DRM 0.9%.
	for name, c := range map[string]scenario{"DAB": dab, "DRM": drm, "an unsteady source": unsteady} {
		t.Run(name, func(t *testing.T) {
			clean := c.over(t, "loss 0%", 1)
			if clean.extra() > 0.01*float64(drm.size)/float64(c.size) {
				t.Error("a clean link is asked for something")
			}
			for _, link := range []string{"loss 1%", "loss 1% delay 25ms 5ms"} {
				got := c.over(t, link, seedCount(1, 20))
				if got.delivered < got.packets || got.extra()-clean.extra() > 0.014 {
					t.Error("a packet was lost, or too many bytes were sent")
				}
			}
		})
	}
}

func TestALinkWithLittleRoomGetsTheBareMinimum(t *testing.T) {
	for _, c := range []struct {
		scenario
		link string
		loss float64
	}{
		{dab, "rate 2.2mbit limit 20", 0.05},
		{dab, "rate 2.2mbit limit 10", 0.1},
		{dab, "rate 3mbit limit 50", 0.2},
	} {
		got := c.over(t, fmt.Sprintf("loss %g%% %s", 100*c.loss, c.link), 1)
		if got.extra() > 1.1*c.loss/(1-c.loss) {
			t.Error("more was sent than was lost")
		}
	}
}

func TestAnOverloadedLinkGetsLessThanTheBudget(t *testing.T) {
	if got := dab.over(t, "rate 1.5mbit limit 5", 1); got.extra() > 0.55 {
		t.Error("the sender did not hold back")
	}
}

// Its hold would swallow a request that came as soon as a prompt sender allows. Of three
// rounds, two would be left, and 6% lost.
func TestASlowSenderIsAskedAtItsOwnPace(t *testing.T) {
	c := dab
	c.slowSender = true
	if got := c.over(t, "loss 20%", 1); got.delivered < got.packets*98/100 {
		t.Error("too many were lost")
	}
}

func TestAStatusWithoutFlagsIsOfASlowSender(t *testing.T) {
	whole := status{run: 1, last: 9, prompt: true}.encode()
	short, err := parseStatus(whole[:len(whole)-1])
	if err != nil || short != (status{run: 1, last: 9}) || !testenv.Must(parseStatus(whole)).prompt {
		t.Errorf("%+v, %v", short, err)
	}
}
