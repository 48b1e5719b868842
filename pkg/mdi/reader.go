package mdi

import (
	"github.com/dcp/dcp/internal/inspect/dab"
	"github.com/dcp/dcp/pkg/tag"
)

// MaxItems is the most items of one packet that a [Reader] keeps.
const MaxItems = 4096

// A Reading is all that one TAG packet says of itself. Its slices are views of the packet.
type Reading struct {
	// Frame is what [Inspect] gives, with two differences. A packet that names RSCI beside MDI
	// is RSCI, and one whose deti or dsti is malformed has no counter and no time.
	Frame
	// Pointer is the *ptr item, which may name any protocol.
	Pointer tag.Protocol
	// Stamp is the timestamp as the packet has it, or RSCI's time of reception.
	Stamp Stamp
	// Mode is the DRM robustness mode or the DAB transmission mode, if known.
	Mode string
	// Streams counts DRM streams, DAB sub-channels or STI-D streams.
	Streams int
	// Resent marks an EDI packet that answers a request to resend.
	Resent bool
	DRM    DRMSignalling

	// Items are the first MaxItems, and Omitted counts the others. Rest follows the last whole
	// item: padding, or 8 bytes and more if an item is cut.
	Items   []tag.Item
	Omitted int
	Rest    []byte
}

// DRMSignalling is the items that every frame of MDI has.
type DRMSignalling struct {
	// FAC and FACError are what [ParseFAC] returns.
	FAC        FAC
	FACError   error
	Multiplex  Multiplex
	Robustness Robustness
	// These are false for an item that is missing or malformed.
	HasMultiplex, HasRobustness bool
}

// Item returns the first item of that name, or else one of no bits.
func (r *Reading) Item(name string) tag.Item { return itemNamed(r.Items, name) }

// A Reader takes apart the packets of one feed. Where a packet's place in the feed is enough,
// [Inspect] is faster. The zero value is ready.
type Reader struct {
	reading Reading
	// channel is from the last sound FAC, and tells how to read sdci.
	channel Channel
}

// Read takes an encoded TAG packet. The Reading is valid until the next call.
func (r *Reader) Read(tagPacket []byte) *Reading {
	p := &r.reading
	clear(p.Items)
	*p = Reading{Items: p.Items[:0]}
	p.split(tagPacket)
	items := findItems(tagPacket)
	frame, fields := items.locate(p.Pointer.Name)
	p.Frame, p.Stamp = frame, fields.stamp.stamp()
	switch p.Protocol {
	case ProtocolMDI:
		r.readDRM()
	case ProtocolRSCI:
		r.readDRM()
		p.Stamp = StampOf(p.Item("fmjd"))
	case ProtocolEDI:
		p.readEDI()
	case ProtocolSTI:
		p.readSTI()
	}
	return p
}

func (r *Reading) split(packet []byte) {
	for len(packet) > tag.MaxPadding {
		it, err := tag.ParseItem(packet)
		if err != nil {
			break
		}
		packet = packet[it.Size():]
		if len(r.Items) == MaxItems {
			r.Omitted++
			continue
		}
		r.Items = append(r.Items, it)
		if named, ok := it.Protocol(); ok && (r.Pointer.Name == "" || named.Name == ProtocolRSCI) {
			r.Pointer = named
		}
	}
	r.Rest = packet
}

func (r *Reader) readDRM() {
	p, d := &r.reading, &r.reading.DRM
	d.FAC, d.FACError = ParseFAC(p.Item("fac_"))
	if d.FACError == nil {
		r.channel = d.FAC.Channel
	}
	sdci := p.Item("sdci")
	multiplex, err := ParseMultiplex(sdci.Value, r.channel)
	if err == nil && sdci.Bits%8 == 0 {
		d.Multiplex, d.HasMultiplex = multiplex, true
		p.Streams = len(multiplex.Streams)
	}
	if robm := p.Item("robm"); robm.Bits == 8 && Robustness(robm.Value[0]) <= RobustnessE {
		d.Robustness, d.HasRobustness = Robustness(robm.Value[0]), true
		p.Mode = d.Robustness.String()
	}
}

func (r *Reading) readEDI() {
	for _, it := range r.Items {
		if _, named := dab.ESTNumber(it.Name); named {
			r.Streams++
		}
		r.Resent = r.Resent || it.Name == "eprs"
	}
	deti, ok := dab.ParseDETI(r.Item("deti"))
	if ok {
		r.Mode = deti.ModeName()
	}
	r.keepIfSound(ok, deti.Counter)
}

func (r *Reading) readSTI() {
	for _, it := range r.Items {
		if _, ok := dab.ParseSTIStream(it); ok {
			r.Streams++
		}
	}
	dsti, ok := dab.ParseDSTI(r.Item("dsti"))
	r.keepIfSound(ok, dsti.Counter)
}

// keepIfSound forgets what was read from a malformed deti or dsti.
func (r *Reading) keepIfSound(sound bool, counter dab.Counter) {
	if !sound || !counter.Valid() {
		r.Frame, r.Stamp = Frame{Protocol: r.Protocol, Period: r.Period, Mark: r.Mark}, Stamp{}
	}
}
