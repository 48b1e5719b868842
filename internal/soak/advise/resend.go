package advise

import (
	"math"
	"time"

	"github.com/dcp/dcp/internal/soak"
	"github.com/dcp/dcp/internal/twoway/resend"
	"github.com/dcp/dcp/test/netem"
)

const (
	// maxResendWait is the longest wait that is advised.
	maxResendWait = 4 * time.Second
	// maxResendLoss is well within what the sender's budget can make up for.
	maxResendLoss = 0.25
	// A receiver repeats a request after the round trip, or minRetry, and retryMargin.
	minRetry    = 10 * time.Millisecond
	retryMargin = 20 * time.Millisecond
	// With more jitter than maxDisorder, a receiver may see a queue and ask for no copies.
	maxDisorder = 5 * time.Millisecond
)

func (a *adviser) wayBack() netem.Config { return soak.WayBack(a.link, a.Soak.Back) }

// resendCalculable reports whether each try fails independently of the one before.
func (a *adviser) resendCalculable() bool {
	independent := func(link netem.Config) bool {
		return link.Bursts.ToBad == 0 && link.Bursts.GoodLoss == 0 && len(link.Outages) == 0 && link.Rate == 0 &&
			link.Corrupt == 0 && link.BitErrors == 0 && link.Loss <= maxResendLoss
	}
	return independent(a.link) && independent(a.wayBack())
}

// estimateResend turns the loss that FEC leaves into what is left after resending.
// It errs on the safe side: it counts one copy of each request and each repair, but for the
// last round. That counts only on a steady link, and with a copy less than it has.
func (a *adviser) estimateResend(o *Option) {
	back, p := a.wayBack(), a.link.Loss
	roundTrip := a.link.Delay + a.link.Disorder() + back.Delay + back.Disorder()
	tries := max(o.wait-roundTrip, 0) / (max(roundTrip, minRetry) + retryMargin)
	fragments := float64(o.Fragments)
	needed := 1 + p*(fragments-1) // by a packet that needs any, at most
	fails := func(copies int) float64 {
		return 1 - (1-math.Pow(p, float64(copies)))*(1-math.Pow(back.Loss, float64(copies)))
	}
	allFail := math.Pow(fails(1), float64(tries))
	if tries > 0 && a.link.Disorder()+back.Disorder() <= maxDisorder {
		allFail *= fails(resend.Copies(p, 1) - 1)
	}
	firstCopies := float64(resend.Copies(p, int(tries)+1))
	o.addTraffic(firstCopies * min(o.Loss*needed/fragments, p) / (1 - p))
	o.Loss *= min(needed*allFail, 1)
	o.Method = estimated
}
