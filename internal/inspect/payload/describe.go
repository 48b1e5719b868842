package payload

import (
	"strconv"

	"github.com/dcp/dcp/pkg/tag"
)

// The describe functions report false, and add nothing, for an item that they do
// not know or whose length is wrong.

func describeMDI(n *Node, it tag.Item, hierarchical bool) bool {
	r := bits{b: it.Value}
	stream, isStream := streamNumber(it.Name)
	switch {
	case isStream:
		n.add(Number("stream", stream), Number("bytes", len(it.Value)))
	case it.Name == "dlfc" && it.Bits == 32:
		n.add(Number("counter", r.take(32)))
	case it.Name == "robm" && it.Bits == 8:
		n.add(Spelt("mode", robustness(it.Value[0])))
	case it.Name == "tist" && it.Bits == 64:
		return describeStamp(n, parseTIST(it.Value))
	case it.Name == "fac_":
		return describeFAC(n, it)
	case it.Name == "sdci":
		return describeMultiplex(n, it.Value, hierarchical)
	case it.Name == "sdc_":
		describeSDC(n, it.Value, hierarchical)
	default:
		return false
	}
	return true
}

func describeStamp(n *Node, s Stamp) bool {
	if s.Valid {
		n.add(Spelt("timestamp", s.String()), Number("utco", s.Leap))
	}
	return s.Valid
}

func describeFAC(n *Node, it tag.Item) bool {
	f, ok := parseFAC(it)
	if !ok {
		return false
	}
	interleaver, sdcMode, services := "long", pick(f.sdcMode, "16-QAM", "4-QAM"), f.service[:1]
	if f.shortInterleaver {
		interleaver = "short"
	}
	if f.modeE {
		sdcMode, services = pick(f.sdcMode, "rate 1/2", "rate 1/4"), f.service[:]
	}
	audio, data := f.services>>2, f.services&3
	switch f.services {
	case 0:
		audio = 4
	case 15:
		audio, data = 0, 4
	}
	n.add(Number("identity", f.identity), Spelt("bandwidth", f.bandwidth()), Spelt("interleaver", interleaver),
		Spelt("msc", f.modulation()), Spelt("sdc", sdcMode), Number("audio_services", audio), Number("data_services", data),
		Number("reconfiguration", f.reconfiguration), Flag("crc_ok", f.crcOK))
	for _, s := range services {
		n.addPart("service", hexID("id", uint32(s.id), 6), Number("short_id", s.shortID), Flag("audio", !s.data), Number("language", s.language))
	}
	return true
}

func describeMultiplex(n *Node, value []byte, hierarchical bool) bool {
	m, ok := parseMultiplex(value, hierarchical)
	if !ok {
		return false
	}
	n.add(Number("protection_a", m.protectionA), Number("protection_b", m.protectionB), Number("streams", m.streams))
	for i := range m.streams {
		n.addPart("stream", Number("stream", i), Number("bytes_a", m.partA[i]), Number("bytes_b", m.partB[i]))
	}
	return true
}

func describeSDC(n *Node, block []byte, hierarchical bool) {
	sound := validSDC(block)
	n.add(Number("afs_index", block[0]&0x0F), Flag("crc_ok", sound))
	if !sound {
		return
	}
	for kind, body := range sdcEntities(block) {
		layout := part("multiplex")
		switch {
		case len(n.Children) == MaxItems:
			return
		case kind == entityMultiplex && describeMultiplex(&layout, body, hierarchical):
			n.Children = append(n.Children, layout)
		case kind == entityLabel:
			n.addPart("label", Number("short_id", shortID(body)), text("label", trimLabel(string(body[1:]))))
		case kind == entityAudio && len(body) >= 3:
			r := bits{b: body, at: 4}
			n.addPart("audio", Number("short_id", r.take(2)), Number("stream", r.take(2)), Number("coding", r.take(2)),
				Flag("sbr", r.flag()), Number("audio_mode", r.take(2)), Number("rate_code", r.take(3)), Flag("text", r.flag()))
		default:
			n.addPart("entity", Number("type", kind), Preview(body))
		}
	}
}

func describeRSCI(n *Node, it tag.Item) bool {
	r := bits{b: it.Value}
	decibels := func(key string) Field {
		return Field{key, strconv.FormatFloat(float64(int16(r.take(16)))/256, 'f', 2, 64), Literal}
	}
	switch name := it.Name; {
	case name == "rpro" && it.Bits == 8:
		n.add(Field{"profile", string(it.Value), Name})
	case name == "fmjd" && it.Bits == 64:
		stamp := parseFMJD(it.Value)
		if stamp.Valid {
			n.add(Spelt("timestamp", stamp.String()))
		}
		return stamp.Valid
	case name == "rinf":
		n.add(text("receiver", trimLabel(string(it.Value))))
	case (name == "rfre" || name == "cfre") && it.Bits == 32:
		n.add(Number("frequency_hz", r.take(32)))
	case (name == "rdmo" || name == "cdmo") && it.Bits == 32:
		n.add(Field{"demodulator", string(it.Value), Name})
	case name == "rser" && it.Bits == 8:
		n.add(Number("service", it.Value[0]))
	case name == "rsta" && it.Bits == 32:
		n.add(Flag("sync_ok", r.take(8) == 0), Flag("fac_ok", r.take(8) == 0), Flag("sdc_ok", r.take(8) == 0), Flag("audio_ok", r.take(8) == 0))
	case name == "rdbv" && it.Bits%16 == 0:
		n.add(decibels("signal_db")) // the first, if the receiver sends several
	case (name == "rmer" || name == "rwmf" || name == "rwmm") && it.Bits == 16:
		n.add(decibels("mer_db"))
	default:
		return false
	}
	return true
}

func describeEDI(n *Node, it tag.Item) bool {
	r := bits{b: it.Value}
	_, isEST := estNumber(it.Name)
	switch {
	case isEST:
		e, ok := parseEST(it)
		if ok {
			n.add(Number("subchannel", e.id), Number("start", e.address), Spelt("protection", e.protectionName()),
				Number("kbit_s", 8*e.size/int(periodDAB.Milliseconds())))
		}
		return ok
	case it.Name == "deti":
		return describeDETI(n, it)
	case it.Name == "eprq" && it.Bits == 24:
		n.add(Number("attempt", r.take(8)), Number("counter", r.take(16)))
	case it.Name == "eprs" && it.Bits == 8:
		n.add(Number("attempt", r.take(8)))
	default:
		return false
	}
	return true
}

func describeDETI(n *Node, it tag.Item) bool {
	d, ok := parseDETI(it)
	if !ok {
		return false
	}
	n.add(Number("counter", d.counter()), Spelt("mode", d.modeName()), Number("phase", d.phase), hexID("stat", uint32(d.status), 2))
	if d.hasMNSC {
		n.add(hexID("mnsc", uint32(d.mnsc), 4))
	}
	describeStamp(n, d.stamp)
	if len(d.fic) > 0 {
		n.add(Flag("fic_ok", badFIBs(d.fic) == 0))
	}
	for label := range figLabels(d.fic) {
		name := "service"
		if label.ensemble {
			name = "ensemble"
		}
		n.addPart(name, hexID("id", label.id, 4), text("label", label.text()))
	}
	return true
}
