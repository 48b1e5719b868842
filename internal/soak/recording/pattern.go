package recording

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/internal/seqnum"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/pft"
	"github.com/dcp/dcp/pkg/transport"
)

const (
	// maxDatagrams is the longest pattern: some nine hours of a DAB feed.
	maxDatagrams = 1 << 24
	// A number further ahead than seqnum.MaxGap, or further back than maxBack, is a restart.
	maxBack = 512
)

// A Pattern is which datagrams a link lost, in the order of packets and fragments.
type Pattern struct {
	Lost []bool
	// Spacing is the mean time between datagrams, or 0 if the file has no times.
	Spacing time.Duration
	// PerPacket is the mean number of datagrams in a packet.
	PerPacket float64
}

// ReadPattern finds the losses in a capture or a recording from the gaps in its
// numbers. It follows the first stream in the file. A packet of which nothing
// came is taken to have had as many fragments as the one after it.
//
// Repaired packets look like those of a link without PFT, or of one without loss. So such a
// file gets a warning, and is not refused.
func ReadPattern(ctx context.Context, name string, log *slog.Logger) (Pattern, error) {
	a, err := parseFile(name)
	if err != nil {
		return Pattern{}, err
	}
	in, err := transport.OpenInput(a, transport.InputOptions{Log: log})
	if err != nil {
		return Pattern{}, err
	}
	t := tracer{filter: address.Of(a).Filter()}
	err = in.Run(ctx, func(units []transport.Unit) bool {
		for _, unit := range units {
			t.add(unit)
		}
		return !t.full
	})
	if err := errors.Join(err, in.Close(), ctx.Err()); err != nil {
		return Pattern{}, err
	}
	if t.full {
		log.Warn(fmt.Sprintf("only the first %d datagrams of %s are used", len(t.lost), name))
	}
	if len(t.lost) == 0 {
		return Pattern{}, fmt.Errorf("%s holds no DCP, so its losses cannot be told", name)
	}
	pattern := t.pattern()
	const remedy = "a recording by -o has been repaired, and cannot show what the link lost; record with --tap"
	switch {
	case !t.hasFragments:
		log.Warn(fmt.Sprintf("%s holds whole packets, and no fragments: %s", name, remedy))
	case !slices.Contains(pattern.Lost, true):
		log.Warn(fmt.Sprintf("%s shows no loss: %s", name, remedy))
	}
	return pattern, nil
}

// A tracer gives each packet its places in the pattern, and clears those that come.
type tracer struct {
	filter  pft.Filter
	address pft.Address
	lost    []bool
	full    bool
	// hasFragments means that the stream is PFT.
	hasFragments bool
	// recent are the places of the run's last packets, up to the one numbered newest.
	recent      []places
	newest      uint16
	packets     int
	first, last time.Time
}

type places struct{ start, count int }

func (t *tracer) add(unit transport.Unit) {
	h, _, err := pft.ParseHeader(unit.Bytes)
	isFragment := err == nil
	if !isFragment {
		bare, _, err := af.ParseHeader(unit.Bytes)
		if err != nil {
			return
		}
		h = pft.Header{Pseq: bare.Seq, Count: 1}
	}
	if !t.filter.Accepts(h.Address) || t.packets > 0 && h.Address != t.address || h.Count > pft.MaxFragments {
		return
	}
	t.hasFragments = t.hasFragments || isFragment
	ahead := seqnum.Ahead(h.Pseq, t.newest)
	switch {
	case t.packets == 0 || ahead > seqnum.MaxGap || ahead <= -maxBack || t.restartsBehind(ahead, h):
		t.recent = nil
		t.address = h.Address
		ahead = 1
	case -ahead >= len(t.recent):
		return // from before the start
	}
	t.full = t.full || int64(len(t.lost))+int64(ahead)*int64(h.Count) > maxDatagrams
	if t.full {
		return
	}
	for ; ahead > 0; ahead-- {
		t.recent = append(t.recent[max(len(t.recent)-maxBack, 0):], places{len(t.lost), h.Count})
		t.lost = append(t.lost, slices.Repeat([]bool{true}, h.Count)...)
		t.newest, t.packets = h.Pseq, t.packets+1
		t.first, t.last = cmp.Or(t.first, unit.Time), unit.Time
	}
	if p := t.recent[len(t.recent)-1+ahead]; h.Index < p.count {
		t.lost[p.start+h.Index] = false
	}
}

// restartsBehind reports a fragment that has come before, and too long ago to be
// a duplicate.
func (t *tracer) restartsBehind(ahead int, h pft.Header) bool {
	if ahead > -seqnum.Reorder {
		return false
	}
	if -ahead >= len(t.recent) {
		return true
	}
	p := t.recent[len(t.recent)-1+ahead]
	return h.Index >= p.count || !t.lost[p.start+h.Index]
}

// pattern leaves out what was sent before the capture began and after it ended.
func (t *tracer) pattern() Pattern {
	p := Pattern{Lost: t.lost[slices.Index(t.lost, false):], PerPacket: float64(len(t.lost)) / float64(t.packets)}
	for p.Lost[len(p.Lost)-1] {
		p.Lost = p.Lost[:len(p.Lost)-1]
	}
	if elapsed := t.last.Sub(t.first); elapsed > 0 && t.packets > 1 {
		p.Spacing = time.Duration(float64(elapsed) / float64(t.packets-1) / p.PerPacket)
	}
	return p
}
