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
}

// A pathHistory is the last window of one input.
type pathHistory struct {
	samples []pathSample
	// flowingSince is when it last began to bring DCP. What it missed before that is
	// the business of path_down.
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
		now := pathSample{at: b.now, whole: in.Whole, due: s.Packets.Delivered + s.Packets.Lost, bytes: in.Bytes, units: in.Packets + in.Fragments}
		for _, cause := range fault.TrustCauses {
			now.refused += in.Faults[string(cause)]
		}
		h := b.paths[in.ID]
		if len(h.samples) > 0 && now.bytes < h.samples[len(h.samples)-1].bytes {
			h = pathHistory{} // the stream has been opened anew
		}
		h.samples = append(h.samples, now)
		for len(h.samples) > 1 && b.now.Sub(h.samples[1].at) >= window {
			h.samples = slices.Delete(h.samples, 0, 1)
		}
		if h.since(b.now.Add(-flowingWithin)).units == 0 {
			h.flowingSince = b.now.Add(time.Second)
		}
		b.paths[in.ID] = h
	}
}

// since returns how much the counts have grown since the first sample from that time on.
func (h pathHistory) since(from time.Time) pathSample {
	for _, first := range h.samples {
		if last := h.samples[len(h.samples)-1]; !first.at.Before(from) {
			return pathSample{
				whole: report.Growth(first.whole, last.whole), due: report.Growth(first.due, last.due), bytes: last.bytes - first.bytes,
				units: report.Growth(first.units, last.units), refused: report.Growth(first.refused, last.refused),
			}
		}
	}
	return pathSample{}
}

// RecentLoss returns the share of the stream's last 10 s that a working input could not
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

func (b *Board) judgePathLoss(id string) {
	share := b.RecentLoss(id)
	b.judgeWithHysteresis(pathLoss, id, share > 0.05, share < 0.02, func() string {
		return fmt.Sprintf("this path loses %.0f%% of the packets", 100*share)
	})
}

// whySilent has the receiver's own diagnosis until a stream has worked, and after that
// goes by what each input has brought in the silence.
func (b *Board) whySilent(s report.Stream) string {
	reasons := append([]string{fmt.Sprintf("no packet for %.0f s", s.IdleSeconds)}, s.Diagnosis...)
	if s.Diagnosis == nil {
		for _, in := range s.Inputs {
			reasons = append(reasons, in.ID+": "+diagnose(in, b.paths[in.ID].since(b.now.Add(-report.SilentAfter/2))))
		}
	}
	return strings.Join(reasons, "; ")
}

func diagnose(in report.Input, lately pathSample) string {
	switch {
	case lately.refused > 0:
		return "packets come, but their signatures are refused"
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
