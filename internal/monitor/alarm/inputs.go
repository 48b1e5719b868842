package alarm

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/internal/monitor/report"
)

// A pathSample is an input's counts beside those of its stream.
type pathSample struct {
	at time.Time
	// whole packets came by this input, of those that were due.
	whole, due            uint64
	bytes, units, refused uint64
	// Of the fragments that were sent, some came and some are missing.
	fragments, missing uint64
	// junk was no valid DCP, and late frames of the stream were dropped.
	junk, late uint64
	// disabled means that it was so, if only for a part of the time.
	disabled bool
}

const (
	// A share of lost packets is taken over at least the window, and over sharePackets if
	// longestWindow has them. The 25 frames in 10 s of DRM would make 8% look like 0 or 20.
	sharePackets  = 300
	longestWindow = 2 * time.Minute
)

func sampleOf(now time.Time, s *report.Stream, in *report.Input) pathSample {
	p := pathSample{
		at: now, whole: in.Whole, due: s.Packets.Delivered + s.Packets.Lost, bytes: in.Bytes, units: in.Packets + in.Fragments,
		fragments: in.Fragments, missing: in.MissingFragments, late: s.Missed() - s.Packets.Lost, disabled: in.Disabled,
	}
	for cause, count := range in.Faults {
		switch cause := fault.Cause(cause); {
		case slices.Contains(fault.TrustCauses, cause):
			p.refused += count
		case cause != fault.Filtered && cause != fault.NotAllowed:
			p.junk += count
		}
	}
	return p
}

// A pathHistory is the recent past of one input.
type pathHistory struct {
	samples []pathSample
	// flowingSince is when it last began to bring DCP. What it missed before that is
	// the business of path_down, silent, standby or loss, or no fault of its own.
	flowingSince time.Time
}

func (b *Board) rememberInputs(s report.Stream) {
	if b.paths == nil {
		b.paths = map[string]pathHistory{}
	}
	maps.DeleteFunc(b.paths, func(id string, _ pathHistory) bool {
		return !slices.ContainsFunc(s.Inputs, func(in report.Input) bool { return in.ID == id })
	})
	for _, in := range s.Inputs {
		now := sampleOf(b.now, &s, &in)
		h := b.paths[in.ID]
		if len(h.samples) > 0 && now.bytes < h.samples[len(h.samples)-1].bytes {
			h = pathHistory{} // the stream has been opened anew
		}
		h.samples = append(h.samples, now)
		for len(h.samples) > 1 && longEnough(h.samples[1], now) {
			h.samples = slices.Delete(h.samples, 0, 1)
		}
		if in.Disabled || b.stoodStill() || b.outage.justEnded || h.since(b.now.Add(-flowingWithin)).units == 0 {
			h.flowingSince = b.now.Add(time.Second)
		}
		b.paths[in.ID] = h
	}
}

func longEnough(first, last pathSample) bool {
	span := last.at.Sub(first.at)
	return span >= longestWindow || span >= window && report.Growth(first.due, last.due) >= sharePackets
}

// since returns how much the counts have grown since the first sample from that time on.
func (h pathHistory) since(from time.Time) pathSample {
	for _, first := range h.samples {
		if last := h.samples[len(h.samples)-1]; !first.at.Before(from) {
			return pathSample{
				whole: report.Growth(first.whole, last.whole), due: report.Growth(first.due, last.due), bytes: last.bytes - first.bytes,
				units: report.Growth(first.units, last.units), refused: report.Growth(first.refused, last.refused),
				fragments: report.Growth(first.fragments, last.fragments), missing: report.Growth(first.missing, last.missing),
				junk: report.Growth(first.junk, last.junk), late: report.Growth(first.late, last.late), disabled: first.disabled,
			}
		}
	}
	return pathSample{}
}

// RecentLoss returns the share of the stream's recent packets that a working input could not
// have delivered by itself.
func (b *Board) RecentLoss(id string) float64 {
	// A path's lag puts a packet or two on the other side of the window's edge.
	const edge = 2
	h := b.paths[id]
	recent := h.since(h.flowingSince)
	if recent.due <= recent.whole+edge {
		return 0
	}
	return 1 - float64(recent.whole)/float64(recent.due)
}

// worstLoss returns the share of the packets or of the fragments that an input has lately
// lost, whichever is larger. FEC hides the second for as long as it can.
func (b *Board) worstLoss(id string) (share float64, text string) {
	const fewest = 3
	h := b.paths[id]
	recent := h.since(h.flowingSince)
	share, units := b.RecentLoss(id), "packets"
	if fragments := float64(recent.missing) / float64(recent.missing+recent.fragments); recent.missing >= fewest && fragments > share {
		share, units = fragments, "fragments"
	}
	return share, fmt.Sprintf("loses %.0f%% of the %s", 100*share, units)
}

const lossToRaise, lossToClear = 0.05, 0.02

func (b *Board) judgePathLoss(id string) {
	share, text := b.worstLoss(id)
	b.judgeWithHysteresis(pathLoss, id, share > lossToRaise, share < lossToClear, func() string { return "this path " + text })
}

// Trouble says what is wrong with what an input brings, or nothing.
func (b *Board) Trouble(in report.Input) string {
	lately := b.paths[in.ID].since(b.now.Add(-report.SilentAfter))
	switch share, text := b.worstLoss(in.ID); {
	case in.Disabled || lately.disabled || lately.bytes == 0:
		return ""
	case lately.whole == 0 || lately.refused > 0:
		return diagnose(in, lately)
	case share >= lossToClear:
		return text
	case lately.junk > 0:
		return "some of the data is not DCP, or is damaged"
	default:
		return ""
	}
}

// whySilent has the receiver's own diagnosis until a stream has worked, and after that
// goes by what each input has brought in the silence.
func (b *Board) whySilent(s report.Stream) string {
	idle := s.IdleSeconds
	if b.stoodStill() {
		idle = max(idle, b.standstill.length.Seconds())
	}
	reasons := append([]string{fmt.Sprintf("no packet for %.0f s", idle)}, s.Diagnosis...)
	if s.Diagnosis == nil && !b.stoodStill() {
		for _, in := range s.Inputs {
			reasons = append(reasons, in.ID+": "+diagnose(in, b.paths[in.ID].since(b.now.Add(-report.SilentAfter/2))))
		}
	}
	return strings.Join(reasons, "; ")
}

func diagnose(in report.Input, lately pathSample) string {
	switch {
	case in.Disabled:
		return "an operator has disabled it"
	case lately.disabled:
		return "it was disabled until a moment ago"
	case lately.refused > 0:
		return "packets come, but their signatures are refused"
	case lately.whole > 0 && lately.late > 0:
		return "every frame comes after its time of release, and is dropped"
	case lately.whole > 0:
		return "packets come, but are old, late or not of the feed"
	case lately.units > 0:
		return "too much loss: fragments come, but no packet is complete"
	case lately.bytes > 0:
		return "not DCP: data comes, but no valid packet or fragment"
	case in.State == report.Up || in.State == report.Ended || in.State == report.Listening && in.Connections == 0:
		return "the sender is gone: nothing comes"
	case in.LastError != "":
		return "the connection is down: " + in.LastError
	default:
		return "the connection is down"
	}
}
