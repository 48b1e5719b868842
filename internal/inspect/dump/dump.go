// Package dump prints packets, fragments and TAG trees, as text or JSON Lines.
// Nothing from the wire reaches the output unescaped.
package dump

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/internal/inspect/payload"
	"github.com/dcp/dcp/internal/seqnum"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/air"
	"github.com/dcp/dcp/pkg/mdi"
	"github.com/dcp/dcp/pkg/pft"
)

const (
	// maxStreams is how many PFT address pairs keep their labels.
	maxStreams = 16
)

// A Packet is an AF packet that the receiver has delivered.
type Packet struct {
	af.Packet
	// Time is zero if it is not known.
	Time    time.Time
	Address pft.Address
	// LostBefore is how many packets were given up just before it.
	LostBefore int
}

// Packets prints delivered packets. The zero value gives a line of text for each.
type Packets struct {
	// Tags adds the tree of items.
	Tags bool
	JSON bool

	readers map[pft.Address]*reader
}

// A reader follows the packets of one PFT address pair.
type reader struct {
	air.Feed
	// text is the last text message that was printed.
	text string
}

// Append adds the lines for a packet to dst.
func (d *Packets) Append(dst []byte, p Packet) []byte {
	fields := appendAddress(afFields(p.Packet), p.Address)
	if p.LostBefore > 0 {
		fields = append(fields, payload.Number("lost_before", p.LostBefore))
	}
	reader := d.reader(p.Address)
	reader.Take(air.Packet{Packet: p.Packet}, 0)
	content := cmp.Or(reader.Content(), &air.Content{})
	fields = appendFrame(fields, reader.Reading(), content)
	fields = appendFlaws(fields, reader.Flaws())
	if text := firstText(content); text != reader.text {
		reader.text = text
		fields = append(fields, payload.Field{Key: "text", Value: text, Kind: payload.Text})
	}
	rec := record{kind: "packet", time: p.Time, fields: fields}
	if d.Tags && p.Type == af.TypeTAG {
		rec.tree = payload.Tree(p.Payload)
	} else if d.Tags {
		rec.fields = append(rec.fields, payload.Preview(p.Payload))
	}
	return rec.append(dst, d.JSON)
}

func (d *Packets) reader(address pft.Address) *reader {
	if d.readers[address] == nil {
		if d.readers == nil || len(d.readers) == maxStreams {
			d.readers = map[pft.Address]*reader{}
		}
		d.readers[address] = &reader{}
	}
	return d.readers[address]
}

// afFields leaves out those that have their usual value.
func afFields(p af.Packet) []payload.Field {
	fields := []payload.Field{payload.Number("seq", p.Seq), payload.Number("bytes", p.Size())}
	if !p.CRC {
		fields = append(fields, payload.Flag("crc", false))
	}
	if p.Minor != 0 {
		fields = append(fields, payload.Spelt("revision", fmt.Sprintf("%d.%d", p.Major, p.Minor)))
	}
	if p.Type != af.TypeTAG {
		fields = append(fields, payload.Field{Key: "type", Value: string([]byte{p.Type}), Kind: payload.Name})
	}
	return fields
}

func appendAddress(fields []payload.Field, a pft.Address) []payload.Field {
	if !a.Present {
		return fields
	}
	return append(fields, payload.Number("saddr", a.Source), payload.Number("daddr", a.Dest))
}

func appendFrame(fields []payload.Field, f *mdi.Reading, content *air.Content) []payload.Field {
	if f.Pointer.Name != "" {
		fields = append(fields, payload.Field{Key: "protocol", Value: f.Pointer.Name, Kind: payload.Name})
	}
	if f.CounterModulus != 0 {
		fields = append(fields, payload.Number("counter", int64(f.Counter)))
	}
	if f.Mode != "" {
		fields = append(fields, payload.Spelt("mode", f.Mode), payload.Number("streams", f.Streams))
	} else if f.Protocol == mdi.ProtocolSTI {
		fields = append(fields, payload.Number("streams", f.Streams))
	}
	if f.Stamp.Valid {
		fields = append(fields, payload.Spelt("timestamp", f.Stamp.String()))
	}
	if mark := f.Mark.String(); mark != "" {
		fields = append(fields, payload.Spelt("mark", mark))
	}
	label := content.Ensemble
	if labels := content.Labels(); f.Protocol != mdi.ProtocolEDI && len(labels) > 0 {
		label = labels[0]
	}
	if label != "" && f.Protocol != "" {
		fields = append(fields, payload.Field{Key: "label", Value: label, Kind: payload.Text})
	}
	return fields
}

func appendFlaws(fields []payload.Field, flaws []air.Offence) []payload.Field {
	if len(flaws) == 0 {
		return fields
	}
	var names []string
	for _, offence := range flaws {
		names = append(names, offence.Flaw)
	}
	return append(fields, payload.Spelt("flaws", strings.Join(names, ",")))
}

// firstText returns the last text message of the first service that has one.
func firstText(content *air.Content) (text string) {
	for _, s := range content.Services {
		text = cmp.Or(text, s.Text)
	}
	return text
}

// A Unit is a datagram, or a packet or fragment from a stream or a file.
type Unit struct {
	// Input counts from 0, and is printed counting from 1.
	Input int
	// Time and Peer are zero if they are not known.
	Time  time.Time
	Peer  netip.AddrPort
	Bytes []byte
}

// Fragments prints units as they came, before any repair or ordering.
type Fragments struct {
	JSON bool
	// Limit, unless zero, is how many packets of each input are printed. It keeps
	// out what is read ahead of the last packet that is wanted.
	Limit int64

	inputs map[int]*begun
}

// begun is the packets that one input has started on.
type begun struct {
	count  int64
	recent []uint16
}

// Append adds a line for each fragment or bare packet in u to dst, and one for
// whatever in it is neither.
func (d *Fragments) Append(dst []byte, u Unit) []byte {
	for b := u.Bytes; ; {
		rec := record{time: u.Time, fields: []payload.Field{payload.Number("input", u.Input+1)}}
		if u.Peer.IsValid() {
			rec.fields = append(rec.fields, payload.Field{Key: "peer", Value: u.Peer.String(), Kind: payload.Name})
		}
		number, size := describe(&rec, b)
		if d.wanted(u.Input, number, size > 0) {
			dst = rec.append(dst, d.JSON)
		}
		b = b[size:]
		if size == 0 || len(b) == 0 {
			return dst
		}
	}
}

// describe returns the Pseq or SEQ of the unit at the start of b, and its size,
// which is 0 if it is invalid.
func describe(rec *record, b []byte) (number uint16, size int) {
	var err error
	if len(b) > 0 && b[0] == pft.Sync[0] {
		var f pft.Fragment
		f, err = pft.Parse(b)
		if err == nil {
			rec.kind = "fragment"
			rec.fields = append(rec.fields, payload.Number("pseq", f.Pseq), payload.Number("findex", f.Index),
				payload.Number("fcount", f.Count), payload.Number("plen", len(f.Payload)))
			if f.FEC {
				rec.fields = append(rec.fields, payload.Number("rsk", f.K), payload.Number("rsz", f.Z))
			}
			rec.fields = appendAddress(rec.fields, f.Address)
			return f.Pseq, f.Size()
		}
	} else {
		var p af.Packet
		p, err = af.Parse(b)
		if err == nil {
			rec.kind, rec.fields = "af", append(rec.fields, afFields(p)...)
			return p.Seq, p.Size()
		}
	}
	rec.kind = "invalid"
	rec.fields = append(rec.fields, payload.Spelt("cause", string(fault.Of(err))), payload.Number("bytes", len(b)), payload.Preview(b))
	return 0, 0
}

func (d *Fragments) wanted(input int, number uint16, valid bool) bool {
	if d.Limit == 0 {
		return true
	}
	if d.inputs == nil {
		d.inputs = map[int]*begun{}
	}
	if d.inputs[input] == nil {
		d.inputs[input] = &begun{}
	}
	in := d.inputs[input]
	if valid && slices.Contains(in.recent, number) {
		return in.count <= d.Limit+seqnum.Reorder
	}
	if valid {
		in.count++
		if in.count <= d.Limit {
			in.recent = append(in.recent[max(len(in.recent)-seqnum.Reorder, 0):], number)
		}
	}
	return in.count <= d.Limit
}
