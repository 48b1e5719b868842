package relay

import (
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"

	"github.com/dcp/dcp/internal/monitor/report"
)

func summariseFaults(inputs []report.Input, log *slog.Logger) {
	for _, in := range inputs {
		if counts := listCounts(in.Faults); counts != "" {
			log.Warn("bad input: "+counts, "input", in.Address)
		}
	}
}

// summarise logs the end of a run.
func summarise(rep report.Stream, log *slog.Logger) {
	for _, in := range rep.Inputs {
		if len(rep.Inputs) > 1 {
			log.Info(fmt.Sprintf("this path: whole %d, lost %d, alone %d, lag %.1f ms", in.Whole, in.Lost, in.Alone, 1000*in.LagSeconds), "input", in.Address)
		}
		if in.Unaligned() {
			log.Warn(in.Misalignment(), "input", in.Address)
		}
	}
	if rep.Packets.Standby > 0 {
		log.Warn(fmt.Sprintf("frames sent from the standby programme: %d", rep.Packets.Standby))
	}
	if g := rep.Grid; g != nil && g.Unplaced > 0 {
		log.Warn(fmt.Sprintf("packets passed on off the grid, since they are not MDI or EDI with absolute timestamps: %d", g.Unplaced))
	}
	if g := rep.Grid; g != nil && g.Invalidated > 0 && g.BreaksSignatures {
		log.Warn(fmt.Sprintf("frames whose signature --grid has made wrong: %d; add --sign, or signature=strip", g.Invalidated))
	}
	if rep.Packets.Fillers > 0 {
		log.Info(fmt.Sprintf("fillers sent in place of lost frames: %d", rep.Packets.Fillers))
	}
	if rep.Filled > 0 {
		log.Info(fmt.Sprintf("frames filled in from a spare: %d", rep.Filled))
	}
	if counts := listCounts(rep.Reassembly.ByCause()); counts != "" {
		log.Warn("trouble in reassembly: " + counts)
	}
	for _, out := range rep.Outputs {
		if out.Dropped > 0 {
			log.Warn(fmt.Sprintf("packets not sent: %d", out.Dropped), "output", out.Address)
		}
	}
	for _, reason := range rep.Diagnosis {
		log.Warn("nothing delivered from " + reason)
	}
	if r := rep.Release; r != nil {
		if counts := listCounts(r.ByCause()); counts != "" {
			log.Warn("trouble in timed release: " + counts)
		}
		if r.Timed > 0 {
			log.Info(fmt.Sprintf("margin before release: least %.1f ms, mean %.1f ms, most %.1f ms", 1000*r.MarginMin, 1000*r.MarginMean, 1000*r.MarginMax))
		}
	}
	p := rep.Packets
	line := fmt.Sprintf("delivered %d, repaired %d, lost %d, duplicate %d, late %d, restarts %d",
		p.Delivered, p.Repaired, p.Lost, p.Duplicate, p.Late, rep.Restarts)
	if p.Foreign > 0 {
		line += fmt.Sprintf(", foreign %d", p.Foreign)
	}
	if r := rep.Release; r != nil && r.Dropped > 0 {
		line += fmt.Sprintf(", dropped %d that had missed their time", r.Dropped)
	}
	log.Info(line)
}

func listCounts(counts map[string]uint64) string {
	var parts []string
	for _, name := range slices.Sorted(maps.Keys(counts)) {
		if counts[name] > 0 {
			parts = append(parts, fmt.Sprintf("%s %d", name, counts[name]))
		}
	}
	return strings.Join(parts, ", ")
}
