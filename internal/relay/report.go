package relay

import (
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"

	"github.com/dcp/dcp/internal/command"
	"github.com/dcp/dcp/pkg/dcp"
)

// The report's fields are promises; docs/report.md describes them.
type report struct {
	Packets    packetReport     `json:"packets"`
	Restarts   uint64           `json:"restarts"`
	Reassembly reassemblyReport `json:"reassembly"`
	Inputs     []inputReport    `json:"inputs"`
	Outputs    []outputReport   `json:"outputs"`
	Seconds    float64          `json:"seconds"`
	Diagnosis  []string         `json:"diagnosis,omitempty"`
	Error      string           `json:"error,omitempty"`
}

type packetReport struct {
	Delivered uint64 `json:"delivered"`
	Repaired  uint64 `json:"repaired"`
	Lost      uint64 `json:"lost"`
	Duplicate uint64 `json:"duplicate"`
	Late      uint64 `json:"late"`
}

type reassemblyReport struct {
	Incomplete uint64 `json:"incomplete"`
	Damaged    uint64 `json:"damaged"`
	TooLarge   uint64 `json:"too_large"`
	Evicted    uint64 `json:"evicted"`
	Conflicts  uint64 `json:"conflicts"`
}

type inputReport struct {
	Address      string            `json:"address"`
	Bytes        uint64            `json:"bytes"`
	Packets      uint64            `json:"packets"`
	Fragments    uint64            `json:"fragments"`
	SkippedBytes uint64            `json:"skipped_bytes"`
	Connections  uint64            `json:"connections"`
	Faults       map[string]uint64 `json:"faults"`
}

type outputReport struct {
	Address     string `json:"address"`
	Packets     uint64 `json:"packets"`
	Units       uint64 `json:"units"`
	Bytes       uint64 `json:"bytes"`
	Dropped     uint64 `json:"dropped"`
	Connections uint64 `json:"connections"`
}

func (r *run) report(failure error) report {
	rep := report{Inputs: []inputReport{}, Outputs: []outputReport{}, Seconds: command.SecondsSince(r.started)}
	if failure != nil {
		rep.Error = failure.Error()
	}
	if r.receiver != nil {
		rep.addReceiver(r.receiver.Stats())
		rep.Diagnosis = r.receiver.Diagnose()
	}
	if r.unconnected {
		for i, in := range r.Inputs {
			rep.Diagnosis[i] = fmt.Sprintf("%s: it was not started, since a TCP output has had no connection", in)
		}
	}
	if r.sender != nil {
		for _, s := range r.sender.Stats() {
			rep.Outputs = append(rep.Outputs, outputReport{
				Address: s.Address, Packets: s.Packets, Units: s.Units, Bytes: s.Bytes, Dropped: s.Dropped, Connections: s.Connections,
			})
		}
	}
	return rep
}

func (rep *report) addReceiver(s dcp.ReceiverStats) {
	rep.Packets = packetReport{Delivered: s.Delivered, Repaired: s.Repaired, Lost: s.Lost, Duplicate: s.Duplicate, Late: s.Late}
	rep.Restarts = s.Restarts
	pool := s.Reassembly
	rep.Reassembly = reassemblyReport{
		Incomplete: pool.Incomplete, Damaged: pool.Damaged, TooLarge: pool.TooLarge, Evicted: pool.Evicted, Conflicts: pool.Conflicts,
	}
	for _, in := range s.Inputs {
		rep.Inputs = append(rep.Inputs, inputReport{
			Address: in.Address, Bytes: in.Bytes, Packets: in.Packets, Fragments: in.Fragments,
			SkippedBytes: in.SkippedBytes, Connections: in.Connections, Faults: in.Faults,
		})
	}
}

func (rep *report) summarise(log *slog.Logger) {
	for _, in := range rep.Inputs {
		if counts := listCounts(in.Faults); counts != "" {
			log.Warn("bad input: "+counts, "input", in.Address)
		}
	}
	pool := rep.Reassembly
	if counts := listCounts(map[string]uint64{
		"incomplete": pool.Incomplete, "damaged": pool.Damaged, "too_large": pool.TooLarge, "evicted": pool.Evicted, "conflicts": pool.Conflicts,
	}); counts != "" {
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
	p := rep.Packets
	log.Info(fmt.Sprintf("delivered %d, repaired %d, lost %d, duplicate %d, late %d, restarts %d",
		p.Delivered, p.Repaired, p.Lost, p.Duplicate, p.Late, rep.Restarts))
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
