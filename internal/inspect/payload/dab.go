package payload

import (
	"encoding/binary"

	"github.com/dcp/dcp/internal/arith/bitfield"
	"github.com/dcp/dcp/internal/inspect/dab"
	"github.com/dcp/dcp/pkg/tag"
)

func describeEDI(n *Node, it tag.Item) bool {
	r := bitfield.At(it.Value, 0)
	_, isEST := dab.ESTNumber(it.Name)
	switch {
	case isEST:
		e, ok := dab.ParseEST(it)
		if ok {
			n.add(Number("subchannel", e.ID), Number("start", e.Address), Spelt("protection", e.ProtectionName()), Number("kbit_s", dab.BitRate(e.Size)/1000))
		}
		return ok
	case it.Name == "deti":
		return describeDETI(n, it)
	case it.Name == "eprq" && it.Bits == 24:
		n.add(Number("attempt", r.Int(8)), Number("counter", r.Int(16)))
	case it.Name == "eprs" && it.Bits == 8:
		n.add(Number("attempt", r.Int(8)))
	default:
		return false
	}
	return true
}

func describeDETI(n *Node, it tag.Item) bool {
	d, ok := dab.ParseDETI(it)
	if !ok {
		return false
	}
	n.add(Number("counter", d.Counter.Value()), Spelt("mode", d.ModeName()), Number("phase", d.Phase), hexID("stat", uint32(d.Status), 2))
	if d.MNSC != nil {
		n.add(hexID("mnsc", uint32(binary.BigEndian.Uint16(d.MNSC)), 4))
	}
	describeStamp(n, it)
	if len(d.FIC) > 0 {
		n.add(Flag("fic_ok", d.FIC.BadBlocks() == 0))
	}
	for fig := range d.FIC.FIGs() {
		label, ok := fig.Label()
		name := "service"
		if label.Ensemble {
			name = "ensemble"
		}
		if ok {
			n.addPart(name, hexID("id", label.ID, 4), text("label", label.Text()))
		}
	}
	return true
}

// describeSTI also knows the two items that ODR-AudioEnc adds.
func describeSTI(n *Node, it tag.Item) bool {
	const uptimeSize = 4
	stream, isStream := dab.ParseSTIStream(it)
	d, isDSTI := dab.ParseDSTI(it)
	r := bitfield.At(it.Value, 0)
	switch {
	case isStream:
		n.add(Number("stream", stream.ID), Number("type", stream.Type), Number("bytes", stream.Size), Number("kbit_s", dab.BitRate(stream.Size)/1000))
	case it.Name == "dsti" && isDSTI:
		n.add(Number("counter", d.Counter.Value()))
		if d.HasHeader {
			n.add(hexID("stat", uint32(d.Status), 2), hexID("provider", uint32(d.Provider), 4))
		}
		describeStamp(n, it)
	case it.Name == "ODRa" && it.Bits == 32:
		n.add(Number("level_left", r.Signed(16)), Number("level_right", r.Signed(16)))
	case it.Name == "ODRv" && len(it.Value) >= uptimeSize:
		version := it.Value[:len(it.Value)-uptimeSize]
		r.Skip(8 * len(version))
		n.add(text("version", string(version)), Number("uptime_s", r.Int64(32)))
	default:
		return false
	}
	n.add(code(Preview(it.Value)))
	return true
}
