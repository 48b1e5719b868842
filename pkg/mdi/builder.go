package mdi

import (
	"encoding/binary"
	"fmt"
	"time"

	"github.com/dcp/dcp/pkg/tag"
)

var streamNames = [MaxStreams]string{"str0", "str1", "str2", "str3"}

// A Builder makes the frames of a DRM multiplex. It keeps no state, so its fields may change
// from one super frame to the next: to let entities take turns that do not fit one SDC block,
// or to announce a new configuration.
type Builder struct {
	Mode Robustness
	// Channel's ModeE and ServicesCode are filled in from Mode and Services.
	Channel   Channel
	Multiplex Multiplex
	// Services take turns in the FAC.
	Services []FACService
	// Entities follow the multiplex description in the SDC.
	Entities []Entity
	// AFSIndex and Reconfiguration are those of the SDC and the FAC.
	AFSIndex, Reconfiguration int
	// LeapSeconds is the UTCO of the timestamps, usually [LeapSeconds].
	LeapSeconds int
}

// Frame returns the TAG packet of a slot on the grid, which shares the streams' bytes. It
// refuses a multiplex that the channel cannot carry, and streams of other sizes than that has.
func (b Builder) Frame(slot Slot, streams ...[]byte) (tag.Packet, error) {
	onAir := slot.Time(b.Mode.Period(), b.LeapSeconds)
	return b.frame(uint32(slot), int(slot%(1<<30)), slot.Phase(b.Mode.Cycle()), onAir, streams)
}

// frame leaves out tist for a zero time. turn rises by one with each frame.
func (b Builder) frame(counter uint32, turn, phase int, onAir time.Time, streams [][]byte) (tag.Packet, error) {
	channel, err := b.channel()
	if err != nil {
		return tag.Packet{}, err
	}
	fac, err := b.fac(channel, turn, phase).Item()
	if err != nil {
		return tag.Packet{}, err
	}
	description, err := b.Multiplex.Entity(channel)
	if err != nil {
		return tag.Packet{}, err
	}
	sdc, err := SDC{b.AFSIndex, channel.SDCSize(b.Mode), append([]Entity{description}, b.Entities...)}.Item()
	if err != nil {
		return tag.Packet{}, err
	}
	pointer := tag.Protocol{Name: ProtocolMDI}
	if channel.ModeE {
		pointer.Major = 1
	}
	items := []tag.Item{pointer.Item(), tag.New("dlfc", binary.BigEndian.AppendUint32(nil, counter)), fac}
	if phase == 0 {
		items = append(items, sdc)
	}
	items = append(items, tag.New("sdci", description.Body), tag.New("robm", []byte{byte(b.Mode)}))
	if err := b.checkSizes(streams); err != nil {
		return tag.Packet{}, err
	}
	for i, data := range streams {
		items = append(items, tag.New(streamNames[i], data))
	}
	if !onAir.IsZero() {
		stamp := make([]byte, stampSize)
		tistField(stamp).setAbsolute(onAir, b.LeapSeconds)
		items = append(items, tag.New("tist", stamp))
	}
	return tag.Packet{Items: items}, nil
}

func (b Builder) checkSizes(streams [][]byte) error {
	if len(streams) != len(b.Multiplex.Streams) {
		return fmt.Errorf("%w: the number of streams is %d, where the multiplex has %d", ErrSize, len(streams), len(b.Multiplex.Streams))
	}
	for i, s := range b.Multiplex.Streams {
		if len(streams[i]) != s.Size() {
			return fmt.Errorf("%w: stream %d has %d bytes, where the multiplex gives it %d", ErrSize, i, len(streams[i]), s.Size())
		}
	}
	return nil
}

// channel completes the Channel, and checks that it carries the multiplex.
func (b Builder) channel() (Channel, error) {
	if len(b.Services) == 0 || len(b.Services) > MaxStreams {
		return Channel{}, fmt.Errorf("%w: %d services, where a multiplex has 1 to %d", ErrValue, len(b.Services), MaxStreams)
	}
	c := b.Channel
	c.ModeE, c.ServicesCode = b.Mode == RobustnessE, 0
	for _, s := range b.Services {
		if s.Audio {
			c.ServicesCode += 4
		} else {
			c.ServicesCode++
		}
	}
	if len(b.Services) == MaxStreams && c.ServicesCode == MaxStreams {
		c.ServicesCode = fourDataServices
	}
	c.ServicesCode %= 16 // four audio services are 0
	return c, c.Carries(b.Mode, b.Multiplex)
}

func (b Builder) fac(c Channel, turn, phase int) FAC {
	service := func(turn int) FACService { return b.Services[Slot(turn).Phase(len(b.Services))] }
	fac := FAC{Channel: c, Reconfiguration: b.Reconfiguration, Services: []FACService{service(turn)}}
	if c.ModeE {
		fac.Services = []FACService{service(2 * turn), service(2*turn + 1)}
	}
	fac.setPhase(phase)
	return fac
}
