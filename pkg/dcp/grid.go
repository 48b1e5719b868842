package dcp

import (
	"context"
	"errors"
	"fmt"
	"io"
	"iter"

	"github.com/dcp/dcp/internal/receive/playout"
	"github.com/dcp/dcp/internal/standby"
	standbysource "github.com/dcp/dcp/internal/standby/source"
	"github.com/dcp/dcp/pkg/af"
)

// A Standby is a programme in memory, for [Continuity]. Receivers may share one.
type Standby struct{ loop *standby.Loop }

// LoadStandby reads a recording, or gen:mdi, and trims it to a loop. It refuses one that has a
// gap, changes its configuration, is unfit for air or is longer than 256 MiB.
func LoadStandby(source string) (*Standby, error) {
	loop, err := standbysource.Load(source, readRecording)
	if err != nil {
		return nil, err
	}
	return &Standby{loop}, nil
}

func readRecording(source string) iter.Seq2[af.Packet, error] {
	return func(yield func(af.Packet, error) bool) {
		r, err := NewReceiver(ReceiverConfig{}, source)
		if err != nil {
			yield(af.Packet{}, err)
			return
		}
		defer func() { _ = r.Close() }() // it has only read
		for {
			p, err := r.Receive(context.Background())
			if errors.Is(err, io.EOF) || !yield(p.Packet, err) || err != nil {
				return
			}
		}
	}
}

// Continuity makes one unbroken run of whatever the inputs bring. The zero value changes no packet.
type Continuity struct {
	// Grid gives each frame of MDI and EDI the SEQ, counter and timestamp of its mdi.Slot, and
	// lets no slot out twice. It leaves a signature in place, although that no longer fits.
	Grid bool
	// Standby, unless nil, has the slots that no input can supply once Fill is used up. It gives
	// way when the feed has worked for SwitchHold. It needs Grid and, with a live input, Release.
	Standby *Standby
	// LeapSeconds, unless nil, is the UTCO of standby frames until the feed has shown its own.
	LeapSeconds *int
}

// GridStats are the counts of [Continuity].
type GridStats struct {
	// Unplaced packets have been delivered as they came, since they have no slot.
	Unplaced uint64
	// Jumps counts the frames whose slot did not follow from their sender's last.
	Jumps uint64
	// Invalidated frames have been delivered with a signature that the grid has made wrong.
	Invalidated uint64
	// LeapSeconds is the feed's last UTCO, if KnowsLeaps.
	LeapSeconds int
	KnowsLeaps  bool
	// Mismatch says how the standby programme differs from the feed, if it does.
	Mismatch string
}

func (c ReceiverConfig) checkStandby(live bool) error {
	switch {
	case c.Standby == nil:
		return nil
	case c.Standby.loop == nil:
		return fmt.Errorf("%w: a Standby must come from LoadStandby", ErrConfig)
	case !c.Grid:
		return fmt.Errorf("%w: Standby needs Grid", ErrConfig)
	case live && !c.Release:
		return fmt.Errorf("%w: with a live input, Standby needs Release", ErrConfig)
	default:
		return nil
	}
}

func (c Continuity) forPlayout() playout.Continuity {
	p := playout.Continuity{Grid: c.Grid}
	if c.Standby != nil {
		loop := *c.Standby.loop
		if c.LeapSeconds != nil {
			loop.LeapSeconds = *c.LeapSeconds
		}
		p.Standby = &loop
	}
	return p
}
