package payload

import (
	"cmp"
	"encoding/binary"
	"errors"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/arith/crc16"
	"github.com/dcp/dcp/internal/inspect/dab"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/mdi"
	"github.com/dcp/dcp/pkg/tag"
)

// A Frame is what one packet says of its place in the stream.
type Frame struct {
	// Protocol has no name if the packet has no valid *ptr.
	Protocol tag.Protocol
	Family   Family
	// Mode is the DRM robustness mode or the DAB transmission mode, if known.
	Mode string
	// Period is the time from one frame to the next, if known.
	Period time.Duration
	// Counter counts frames modulo Modulus, which is zero if there is no counter.
	Counter, Modulus int64
	Stamp            Stamp
	// Resent marks an EDI packet that answers a request to resend.
	Resent bool
	Mark   mdi.Mark
	// Streams counts DRM streams or DAB sub-channels.
	Streams int
	// Flaws has each rule at most once.
	Flaws []Flaw
}

// A Reader reads the packets of one stream, and gathers the labels that are
// spread over them. The zero value is ready to use.
type Reader struct {
	frame Frame
	items []tag.Item
	names []uint32

	// channel is from the last sound FAC.
	channel mdi.Channel
	decoder mdi.Decoder
}

// Read decodes a packet. The Frame is valid until the next call.
func (r *Reader) Read(p af.Packet) *Frame {
	f := &r.frame
	*f = Frame{Flaws: f.Flaws[:0]}
	if p.Type != af.TypeTAG {
		r.flag(ruleNotTAG, "")
		return f
	}
	items, omitted, rest := split(r.items[:0], p.Payload)
	defer clear(items) // they would keep the packet alive
	r.items = items
	f.Protocol, f.Family = protocolOf(items)
	inspected, _ := mdi.Inspect(p.Payload)
	f.Mark = inspected.Mark
	r.checkTAG(p, rest)
	switch f.Family {
	case EDI:
		r.readEDI(p)
	case MDI, RSCI:
		r.readDRM()
	case STI:
		r.readSTI()
	}
	r.decoder.Decode(items)
	// What seems to be missing from the payload may be in the part that was not read.
	if omitted > 0 || len(rest) > tag.MaxPadding {
		f.Flaws = slices.DeleteFunc(f.Flaws, func(flaw Flaw) bool {
			return flaw.Rule != ruleOverrun && flaw.Rule != ruleUnchecked
		})
	}
	return f
}

func (r *Reader) flag(rule *Rule, item string) {
	if !slices.ContainsFunc(r.frame.Flaws, func(f Flaw) bool { return f.Rule == rule }) {
		r.frame.Flaws = append(r.frame.Flaws, Flaw{rule, item})
	}
}

func (r *Reader) checkTAG(p af.Packet, rest []byte) {
	if len(rest) > tag.MaxPadding {
		rule := ruleOverrun
		if !p.CRC {
			rule = ruleUnchecked // the link may have done it
		}
		r.flag(rule, string(rest[:4]))
	}
	pointers := 0
	for _, it := range r.items {
		if it.Name == tag.NameProtocol {
			pointers++
			if it.Bits != 64 && p.CRC {
				r.flag(rulePointerSize, "")
			}
		}
	}
	if pointers == 0 {
		r.flag(ruleNoPointer, "")
	}
}

func (r *Reader) readEDI(p af.Packet) {
	f := &r.frame
	if f.Protocol.Major != 0 {
		return // another major revision may lay its items out otherwise
	}
	if !p.CRC {
		r.flag(ruleEDICRC, "")
	}
	hasDETI, highest := false, 0
	r.names = r.names[:0]
	for _, it := range r.items {
		// Control items belong to DCP, which lets filler and transactions repeat.
		if it.Name[0] != '*' {
			r.names = append(r.names, binary.BigEndian.Uint32([]byte(it.Name)))
		}
		if n, ok := dab.ESTNumber(it.Name); ok {
			f.Streams, highest = f.Streams+1, max(highest, n)
			if e, ok := dab.ParseEST(it); !ok {
				r.flag(ruleESTSize, it.Name)
			} else if e.Address >= dab.Units {
				r.flag(ruleESTAddress, it.Name)
			}
		} else if it.Name == "deti" {
			hasDETI = true
			r.readDETI(it)
		}
		f.Resent = f.Resent || it.Name == "eprs"
	}
	slices.Sort(r.names)
	if len(slices.Compact(r.names)) < len(r.names) {
		r.flag(ruleEDIRepeat, "")
	} else if highest != f.Streams || slices.Contains(r.names, 'e'<<24|'s'<<16|'t'<<8) {
		r.flag(ruleESTNumbering, "")
	}
	if f.Streams > 0 && !hasDETI {
		r.flag(ruleDETIMissing, "")
	}
}

func (r *Reader) readDETI(it tag.Item) {
	f := &r.frame
	d, ok := dab.ParseDETI(it)
	if !ok {
		r.flag(ruleDETISize, "")
		return
	}
	f.Mode = d.ModeName()
	f.Period = dab.Period
	f.Stamp = dabStamp(d.Stamp)
	if d.Counter.Valid() {
		f.Counter, f.Modulus = int64(d.Counter.Value()), dab.Modulus
	} else {
		r.flag(ruleDETICounter, "")
	}
	if d.Status != dab.NoError {
		r.flag(ruleETIError, "")
	}
	if d.FIC.BadBlocks() > 0 {
		r.flag(ruleFIBCRC, "")
	}
}

func (r *Reader) readSTI() {
	f := &r.frame
	d, ok := dab.ParseDSTI(r.find("dsti"))
	if !ok {
		return
	}
	f.Period, f.Stamp = dab.Period, dabStamp(d.Stamp)
	if d.Counter.Valid() {
		f.Counter, f.Modulus = int64(d.Counter.Value()), dab.Modulus
	}
	for _, it := range r.items {
		if _, ok := dab.ParseSTIStream(it); ok {
			f.Streams++
		}
	}
}

func (r *Reader) find(name string) tag.Item {
	for _, it := range r.items {
		if it.Name == name {
			return it
		}
	}
	return tag.Item{}
}

func (r *Reader) readDRM() {
	f := &r.frame
	if counter := r.find("dlfc"); counter.Bits == 32 {
		f.Counter, f.Modulus = int64(binary.BigEndian.Uint32(counter.Value)), 1<<32
	}
	mode := r.find("robm")
	hasMode := mode.Bits == 8 && mode.Value[0] <= modeE
	if hasMode {
		f.Mode, f.Period = mdi.Robustness(mode.Value[0]).String(), periodDRM
		if mode.Value[0] == modeE {
			f.Period = periodModeE
		}
	}
	fac, facErr := mdi.ParseFAC(r.find("fac_"))
	hasFAC := !errors.Is(facErr, mdi.ErrSize)
	if facErr == nil {
		r.channel = fac.Channel
	}
	layout, err := mdi.ParseMultiplex(r.find("sdci").Value, r.channel)
	hasLayout := err == nil
	f.Streams = len(layout.Streams)

	// A monitoring receiver passes on what it could decode, so nothing is a flaw.
	if f.Family == RSCI {
		if date := r.find("fmjd"); date.Bits == 64 {
			f.Stamp = parseFMJD(date.Value)
		}
		return
	}
	stamp := r.find("tist")
	if stamp.Bits == 64 {
		f.Stamp = parseTIST(stamp.Value)
	}
	if f.Modulus == 0 && !hasFAC && !hasLayout && !hasMode {
		return // not a frame, but a packet such as a transaction
	}
	for _, item := range [...]struct {
		name  string
		sound bool
	}{{"dlfc", f.Modulus != 0}, {"fac_", hasFAC}, {"sdci", hasLayout}, {"robm", hasMode}, {"tist", stamp.Bits == 0 || f.Stamp.Valid}} {
		if !item.sound {
			r.flag(ruleMDIItem, item.name)
		}
	}
	if errors.Is(facErr, mdi.ErrCRC) {
		r.flag(ruleFACCRC, "")
	}
	if sdc := r.find("sdc_").Value; len(sdc) > 0 && (len(sdc) < 3 || !crc16.Valid(sdc)) {
		r.flag(ruleSDCCRC, "")
	}
	for i, name := range [...]string{"str0", "str1", "str2", "str3"} {
		size := 0
		if i < len(layout.Streams) {
			size = layout.Streams[i].Size()
		}
		if hasLayout && len(r.find(name).Value) != size {
			r.flag(ruleStreamSize, name)
		}
	}
}

// Content is what the packets so far have said of the broadcast.
type Content struct {
	// Channel is the DRM bandwidth and modulation.
	Channel string
	// Ensemble is the label of a DAB ensemble.
	Ensemble string
	// Services are the labels of the services, in the order of their numbers.
	Services []string
	// Text is the last text message of the first DRM service that has one.
	Text string
}

// Content returns the latest of everything.
func (r *Reader) Content() Content {
	decoded := r.decoder.Content()
	c := Content{Channel: decoded.Channel}
	if decoded.Ensemble != nil {
		c.Ensemble = decoded.Ensemble.Label
	}
	for _, s := range decoded.Services {
		if s.Label != "" {
			c.Services = append(c.Services, s.Label)
		}
		c.Text = cmp.Or(c.Text, s.Text)
	}
	return c
}
