package rehearsal

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/dcp/dcp/internal/sim"
	"github.com/dcp/dcp/internal/soak/recording"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/air"
	"github.com/dcp/dcp/pkg/mdi"
	"github.com/dcp/dcp/pkg/tag"
)

// A feed is a loop of frames that begins at phase 0, for the multiplexers to send.
type feed struct {
	system sim.System
	// live and mute have the same TAG packets, with audio and without.
	live, mute [][]byte
}

func newFeed(r *recording.Stream) (*feed, error) {
	f := new(feed)
	for _, p := range r.Packets {
		frame, _ := mdi.Inspect(p.Payload)
		system := sim.System{Name: frame.Family(), Period: frame.Period, CounterModulus: int64(frame.CounterModulus), Cycle: int64(frame.Cycle)}
		if frame.Cycle == 0 || frame.Mark != mdi.Unmarked || frame.Phase != len(f.live)%frame.Cycle || f.live != nil && system != f.system {
			continue
		}
		live, mute, err := prepare(p.Payload)
		if err == nil {
			err = new(mdi.Mover).Place(bytes.Clone(live), mdi.Slot(frame.Phase), mdi.LeapSeconds)
		}
		if err != nil {
			return nil, fmt.Errorf("%s: %w", r.Name, err)
		}
		f.system, f.live, f.mute = system, append(f.live, live), append(f.mute, mute)
		if time.Duration(len(f.live))*frame.Period > dayLength {
			break
		}
	}
	whole := int(max(f.system.Cycle, 1))
	if f.system.Period == sim.DAB.Period && len(f.live) >= 5*whole {
		whole *= 5 // the super frame of DAB+
	}
	if len(f.live) < whole {
		return nil, fmt.Errorf("%s holds no whole super frame of MDI or EDI, and other payloads have no run for a modulator to follow", r.Name)
	}
	f.live = f.live[:len(f.live)/whole*whole]
	return f, nil
}

// prepare takes off padding and *dmy items, such as a signature, and makes room for a timestamp.
func prepare(payload []byte) (live, mute []byte, err error) {
	stamped, err := mdi.AppendStamped(nil, payload)
	if err != nil {
		return nil, nil, err
	}
	packet, err := tag.Parse(stamped)
	if err != nil {
		return nil, nil, err
	}
	packet = tag.Packet{Items: slices.DeleteFunc(packet.Items, func(it tag.Item) bool { return it.Name == tag.NameDummy })}
	live, err = packet.Append(nil)
	if err != nil {
		return nil, nil, err
	}
	for _, it := range packet.Items {
		const subChannelHeader = 3
		switch {
		case strings.HasPrefix(it.Name, "str"):
			clear(it.Value)
		case strings.HasPrefix(it.Name, "est") && len(it.Value) > subChannelHeader:
			clear(it.Value[subChannelHeader:])
		}
	}
	mute, err = packet.Append(nil)
	return live, mute, err
}

// canDie reports whether a receiver can tell the mute frames from the live ones.
func (f *feed) canDie() bool {
	diesWith := func(mute bool) bool {
		var judge air.Judge
		for n := range int64(10 * time.Second / f.system.Period) {
			stamp := sim.Year2000.AddDate(26, 0, 0).Add(time.Duration(n) * f.system.Period)
			judge.Take(air.Packet{Packet: af.New(uint16(n), f.frame(&sim.Frame{Count: n, Mute: mute}, stamp))})
		}
		return judge.DeadAudio()
	}
	return diesWith(true) && !diesWith(false)
}

// frame is a sim.Scenario's Feed.
func (f *feed) frame(wanted *sim.Frame, stamp time.Time) []byte {
	loop := f.live
	if wanted.Mute {
		loop = f.mute
	}
	payload := bytes.Clone(loop[wanted.Count%int64(len(f.live))])
	var mover mdi.Mover
	// A turn of counter and phase keeps clear of the first second, whose stamps are relative.
	slot := mdi.Slot(wanted.Count + f.system.CounterModulus*f.system.Cycle)
	_ = mover.Place(payload, slot, mdi.LeapSeconds) // newFeed has tried it
	mover.Shift(payload, stamp.Sub(slot.Time(f.system.Period, mdi.LeapSeconds)))
	return payload
}
