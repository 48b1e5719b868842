package payload

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/tag"
)

// MaxServices is the most service labels that a Reader keeps.
const MaxServices = 64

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

	fac         fac
	hasFAC      bool
	ensemble    figLabel
	dabServices map[uint32]figLabel
	drmServices [4]string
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
	r.checkTAG(p, rest)
	switch f.Family {
	case EDI:
		r.readEDI(p)
	case MDI, RSCI:
		r.readDRM()
	}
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
		if n, ok := estNumber(it.Name); ok {
			f.Streams, highest = f.Streams+1, max(highest, n)
			if e, ok := parseEST(it); !ok {
				r.flag(ruleESTSize, it.Name)
			} else if e.address > lastAddress {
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
	d, ok := parseDETI(it)
	if !ok {
		r.flag(ruleDETISize, "")
		return
	}
	f.Mode = d.modeName()
	f.Period = periodDAB
	f.Stamp = d.stamp
	if d.counterValid() {
		f.Counter, f.Modulus = int64(d.counter()), ediModulus
	} else {
		r.flag(ruleDETICounter, "")
	}
	if d.status != noError {
		r.flag(ruleETIError, "")
	}
	if badFIBs(d.fic) > 0 {
		r.flag(ruleFIBCRC, "")
	}
	for label := range figLabels(d.fic) {
		if _, known := r.dabServices[label.id]; label.ensemble {
			r.ensemble = label
		} else if r.dabServices == nil {
			r.dabServices = map[uint32]figLabel{label.id: label}
		} else if known || len(r.dabServices) < MaxServices {
			r.dabServices[label.id] = label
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
		f.Mode, f.Period = robustness(mode.Value[0]), periodDRM
		if mode.Value[0] == modeE {
			f.Period = periodModeE
		}
	}
	channel, hasFAC := parseFAC(r.find("fac_"))
	if hasFAC && channel.crcOK {
		r.fac = channel
		r.hasFAC = true
	}
	layout, hasLayout := parseMultiplex(r.find("sdci").Value, r.fac.hierarchical())
	f.Streams = layout.streams
	sdc := r.find("sdc_").Value
	soundSDC := validSDC(sdc)
	if soundSDC {
		r.readSDC(sdc)
	}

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
	if hasFAC && !channel.crcOK {
		r.flag(ruleFACCRC, "")
	}
	if len(sdc) > 0 && !soundSDC {
		r.flag(ruleSDCCRC, "")
	}
	for i, name := range [...]string{"str0", "str1", "str2", "str3"} {
		if hasLayout && len(r.find(name).Value) != layout.partA[i]+layout.partB[i] {
			r.flag(ruleStreamSize, name)
		}
	}
}

func (r *Reader) readSDC(block []byte) {
	for kind, body := range sdcEntities(block) {
		if kind == entityLabel {
			r.drmServices[shortID(body)] = trimLabel(string(body[1:]))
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
}

// Content returns the latest of everything.
func (r *Reader) Content() (c Content) {
	if r.hasFAC {
		c.Channel = fmt.Sprintf("%s, %s", r.fac.bandwidth(), r.fac.modulation())
	}
	c.Ensemble = r.ensemble.text()
	for _, label := range slices.SortedFunc(maps.Values(r.dabServices), func(a, b figLabel) int { return cmp.Compare(a.id, b.id) }) {
		c.Services = append(c.Services, label.text())
	}
	for _, label := range r.drmServices {
		if label != "" {
			c.Services = append(c.Services, label)
		}
	}
	return c
}
