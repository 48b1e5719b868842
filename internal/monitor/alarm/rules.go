package alarm

import (
	"cmp"
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/internal/monitor/report"
)

// flowingWithin is how recent a packet must be for a stream or path to flow.
const flowingWithin = 2 * time.Second

func (b *Board) judgeStream(s report.Stream) {
	b.remember(b.now, s)
	b.rememberInputs(s)
	if s.State == report.Finished {
		return
	}
	flowing := s.State == report.Running && s.IdleSeconds < flowingWithin.Seconds()
	b.judge(streamFailed, "", s.Error != "", func() string { return s.Error })
	// After a freeze, the backlog may have ended the silence before this report was made.
	overslept := b.standstill.ended.Equal(b.now) && b.standstill.length > report.SilentAfter+time.Second
	b.judgeWithHysteresis(silent, "", s.State == report.Silent || overslept, flowing, func() string { return b.whySilent(s) })
	b.judge(unfit, "", flowing && s.Unfit != "", func() string { return s.Unfit })
	for _, part := range s.Impaired {
		b.judge(impaired, part.Setting, true, func() string { return "the stream runs without --" + part.Setting + ": " + part.Cause })
	}
	b.judgeAudio(s, flowing)
	b.judgeLoss(s)
	b.judgeRate(s, flowing)
	b.judgeFEC(s)
	if s.Grid != nil {
		b.judgeGrid(s)
	}
	if s.Release != nil {
		b.judgeRelease(*s.Release, flowing)
	}
	b.judgeFlapping("", s.Switches, "switches between sources")
	for _, in := range s.Inputs {
		if in.Disabled {
			continue
		}
		b.judge(overruled, in.ID, in.Overruled, func() string { return "the forced input is silent, and another is on air" })
		b.judgeInput(in, flowing && len(s.Inputs) > 1)
		if len(s.Inputs) > 1 {
			b.judgePathLoss(in.ID)
		}
	}
	for _, out := range s.Outputs {
		b.judgeOutput(out)
	}
}

// judgeAudio raises one alarm for all dead services, since one encoder farm may feed dozens.
func (b *Board) judgeAudio(s report.Stream, flowing bool) {
	var dead []string
	if s.Content != nil {
		for _, service := range s.Content.Services {
			if service.NoAudio {
				dead = append(dead, strings.TrimSpace(service.ID+" "+service.Label))
			}
		}
	}
	b.judge(noAudio, "", flowing && len(dead) > 0, func() string { return "no valid audio in service " + strings.Join(dead, ", ") })
}

func (b *Board) judgeLoss(s report.Stream) {
	total := s.Missed()
	_, lost := b.trackCount(loss, "", total)
	b.judge(loss, "", lost > b.outage.lost, func() string { return fmt.Sprintf("packets are missing from the output (%d so far)", total) })
}

func (b *Board) judgeRate(s report.Stream, flowing bool) {
	if s.Payload == nil || s.Payload.NominalRate == 0 {
		return
	}
	delivered, _, span := b.recentPackets()
	expected := s.Payload.NominalRate * span.Seconds()
	// One packet of difference is allowed for, since it may fall just outside the window.
	// A stream that has stopped raises the alarm silent, and not this one.
	deviation, known := (math.Abs(float64(delivered)-expected)-1)/expected, flowing && span >= window
	b.judgeWithHysteresis(wrongRate, "", known && deviation > 0.1, known && deviation < 0.05, func() string {
		return fmt.Sprintf("%.1f packets a second, where %.4g are nominal", float64(delivered)/span.Seconds(), s.Payload.NominalRate)
	})
}

func (b *Board) judgeFEC(s report.Stream) {
	headroom, known := s.FEC.Headroom(b.fec)
	b.fec = s.FEC
	b.judgeWithHysteresis(lowHeadroom, "", known && headroom < 1.0/3, !known || headroom >= 0.4, func() string {
		return fmt.Sprintf("repairs are eating the FEC's headroom: a packet had only %.0f%% of its parity to spare", 100*headroom)
	})
	const fewest = 3
	delivered, repaired, _ := b.recentPackets()
	share := float64(repaired) / float64(max(delivered, 1))
	b.judgeWithHysteresis(manyRepairs, "", repaired >= fewest && share > 0.05, share < 0.02, func() string {
		return fmt.Sprintf("%.0f%% of the packets need repair", 100*min(share, 1))
	})
}

func (b *Board) judgeRelease(r report.Release, flowing bool) {
	known := flowing && r.Timed > 0
	b.judgeWithHysteresis(lowMargin, "", known && r.MarginNow < max(r.MarginMean/2, 0), known && r.MarginNow >= max(r.MarginMean*2/3, 0), func() string {
		if r.MarginNow < 0 {
			return fmt.Sprintf("packets come %.0f ms after their time of release", -1000*r.MarginNow)
		}
		return fmt.Sprintf("the timing margin has shrunk to %.0f ms, from a mean of %.0f ms", 1000*r.MarginNow, 1000*r.MarginMean)
	})
	if clock := r.Clock; clock != nil {
		b.judgeWithHysteresis(wrongClock, "", !clock.Synchronised || clock.ErrorSeconds > 0.010, clock.ErrorSeconds < 0.005, func() string {
			if !clock.Synchronised {
				return "the system's clock is not synchronised"
			}
			return fmt.Sprintf("the system's clock may be off by %.0f ms", 1000*clock.ErrorSeconds)
		})
	}
}

func (b *Board) judgeFlapping(subject string, count uint64, what string) {
	c, _ := b.trackCount(flapping, subject, count)
	b.judgeWithHysteresis(flapping, subject, b.now.Sub(c.grew[flapsToRaise-1]) < flapWindow, b.now.Sub(c.grew[0]) >= flapWindow, func() string {
		return fmt.Sprintf("repeated %s (%d so far)", what, count)
	})
}

// judgeInput goes by valid packets and fragments, so noise keeps no path up.
// covered means that the stream flows and has other paths.
func (b *Board) judgeInput(in report.Input, covered bool) {
	c, _ := b.trackCount(pathDown, in.ID, in.Packets+in.Fragments)
	quiet := b.now.Sub(cmp.Or(c.grew[0], c.first))
	b.judgeWithHysteresis(pathDown, in.ID, covered && quiet >= report.SilentAfter, !c.grew[0].IsZero() && quiet < flowingWithin, func() string {
		return fmt.Sprintf("this path has brought no DCP for %.0f s", quiet.Seconds())
	})
	_, foreign := b.trackCount(foreignSender, in.ID, in.Foreign)
	b.judge(foreignSender, in.ID, foreign > 0, func() string {
		return fmt.Sprintf("packets from %s are not of the feed, and are ignored (%d so far)", cmp.Or(in.ForeignPeer, "this input"), in.Foreign)
	})
	b.judgeTrust(in)
	b.judge(unaligned, in.ID, in.Unaligned(), in.Misalignment)
	_, drops := b.trackCount(overrun, in.ID, in.KernelDrops)
	b.judge(overrun, in.ID, drops > 0, func() string {
		return fmt.Sprintf("the socket's buffer overflows (%d datagrams so far)", in.KernelDrops)
	})
	b.judgeFlapping(in.ID, in.Reconnects, "reconnects")
}

func (b *Board) judgeTrust(in report.Input) {
	var total uint64
	var causes []string
	for _, cause := range fault.TrustCauses {
		if count := in.Faults[string(cause)]; count > 0 {
			total += count
			causes = append(causes, fmt.Sprintf("%d %s", count, strings.ReplaceAll(string(cause), "_", " ")))
		}
	}
	_, refused := b.trackCount(untrusted, in.ID, total)
	b.judge(untrusted, in.ID, refused > 0, func() string {
		return fmt.Sprintf("packets are refused for their signatures (so far %s), lately from %s", strings.Join(causes, ", "), cmp.Or(in.RefusedPeer, "this input"))
	})
}

func (b *Board) judgeOutput(out report.Output) {
	_, overruns := b.trackCount(overrun, out.ID, out.Overruns+out.ClientsDropped)
	b.judge(overrun, out.ID, overruns > 0, func() string {
		return fmt.Sprintf("the output cannot keep up (%d packets and %d clients dropped so far)", out.Overruns, out.ClientsDropped)
	})
	if out.TwoWay != nil {
		_, missed := b.trackCount(undelivered, out.ID, out.TwoWay.Undelivered)
		b.judge(undelivered, out.ID, missed > 0, func() string {
			return fmt.Sprintf("%d messages have missed latency=: the peer has stopped answering, or the link loses more than SRT can make up for", out.TwoWay.Undelivered)
		})
	}
	kind, working := outputDown, out.State == report.Up || out.State == report.Listening || out.State == report.Ended
	if out.Recording {
		kind = recordingFailed
	}
	b.judge(kind, out.ID, !working, func() string { return cmp.Or(out.LastError, "the output is "+out.State) })
	// A server that has never had a client may be only a monitoring point.
	b.judge(noClient, out.ID, out.State == report.Listening && out.Connections > 0, func() string { return "the last client has gone" })
	b.judgeFlapping(out.ID, out.Reconnects, "reconnects")
}
