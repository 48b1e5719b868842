package payload

import (
	"errors"
	"fmt"
	"time"

	"github.com/dcp/dcp/internal/arith/bitfield"
	"github.com/dcp/dcp/pkg/mdi"
	"github.com/dcp/dcp/pkg/tag"
)

// streamNumber returns n for the item str<n>.
func streamNumber(name string) (n int, ok bool) {
	n = int(name[3]) - '0'
	return n, name[:3] == "str" && n >= 0 && n < mdi.MaxStreams
}

// A drmPacket is what one item of a packet needs to know of the others.
type drmPacket struct {
	channel   mdi.Channel
	multiplex mdi.Multiplex
	period    time.Duration
}

// withBitRate adds a stream's bit rate to some words, if the packet has that stream.
func (d drmPacket) withBitRate(words string, stream int) string {
	if stream >= len(d.multiplex.Streams) {
		return words
	}
	return fmt.Sprintf("%s, %.1f kbit/s", words, 8*float64(d.multiplex.Streams[stream].Size())/float64(d.period.Milliseconds()))
}

// The describe functions report false, and add nothing, for an item that they do
// not know or whose length is wrong.

func (d drmPacket) describe(n *Node, it tag.Item) bool {
	stream, isStream := streamNumber(it.Name)
	switch value, _ := it.Uint(); {
	case isStream:
		n.add(Number("stream", stream), Number("bytes", len(it.Value)))
	case it.Name == "dlfc" && it.Bits == 32:
		n.add(Number("counter", int64(value)))
	case it.Name == "robm" && it.Bits == 8:
		n.add(Spelt("mode", mdi.Robustness(value).String()))
	case it.Name == "tist" && it.Bits == 64:
		return describeStamp(n, it)
	case it.Name == "fac_":
		return describeFAC(n, it)
	case it.Name == "sdci":
		return d.describeMultiplex(n, it.Value)
	case it.Name == "sdc_":
		d.describeSDC(n, it.Value)
	default:
		return false
	}
	return true
}

func describeFAC(n *Node, it tag.Item) bool {
	f, err := mdi.ParseFAC(it)
	if errors.Is(err, mdi.ErrSize) {
		return false
	}
	c := f.Channel
	interleaver, sdcMode := "long", bitfield.Name(c.SDCMode, "16-QAM", "4-QAM")
	if c.ShortInterleaver {
		interleaver = "short"
	}
	if c.ModeE {
		sdcMode = bitfield.Name(c.SDCMode, "rate 1/2", "rate 1/4")
	}
	audio, data := c.ServiceCounts()
	n.add(Number("identity", f.Identity), Spelt("bandwidth", c.Bandwidth()), Spelt("interleaver", interleaver),
		Spelt("msc", c.Modulation()), Spelt("sdc", sdcMode), Number("audio_services", audio), Number("data_services", data),
		Number("reconfiguration", f.Reconfiguration), Flag("crc_ok", err == nil))
	for _, s := range f.Services {
		descriptor := Number("application", s.Descriptor)
		if s.Audio {
			descriptor = Spelt("genre", s.Genre())
		}
		n.addPart("service", hexID("id", s.ID, 6), Number("short_id", s.ShortID), Flag("audio", s.Audio),
			code(Number("language", s.LanguageCode)), Spelt("language_name", s.Language()), descriptor)
	}
	return true
}

func (d drmPacket) describeMultiplex(n *Node, value []byte) bool {
	m, err := mdi.ParseMultiplex(value, d.channel)
	if err != nil {
		return false
	}
	n.add(Number("protection_a", m.ProtectionA), Number("protection_b", m.ProtectionB), Number("streams", len(m.Streams)))
	for i, s := range m.Streams {
		n.addPart("stream", Number("stream", i), Number("bytes_a", s.PartA), Number("bytes_b", s.PartB))
	}
	return true
}

func (d drmPacket) describeSDC(n *Node, block []byte) {
	sdc, err := mdi.ParseSDC(block)
	n.add(Number("afs_index", block[0]&0x0F), Flag("crc_ok", err == nil || sdc.Size > 0 && !errors.Is(err, mdi.ErrCRC)))
	for _, e := range sdc.Entities[:min(len(sdc.Entities), mdi.MaxItems)] {
		n.Children = append(n.Children, d.describeEntity(e))
	}
}

func (d drmPacket) describeEntity(e mdi.Entity) Node {
	if shortID, label, ok := e.Label(); ok {
		return part("label", Number("short_id", shortID), text("label", label))
	}
	if minute, ok := e.Time(); ok {
		return part("entity", Number("type", e.Type), code(Preview(e.Body)), Spelt("time", minute.Format("2006-01-02T15:04Z")))
	}
	if e.Version {
		d.multiplex = mdi.Multiplex{} // the next configuration has its own bit rates
	}
	n := part("multiplex")
	audio, isAudio := e.Audio()
	application, isApplication := e.Application()
	switch {
	case e.Type == mdi.EntityMultiplex && d.describeMultiplex(&n, e.Body):
	case isAudio:
		n = part("audio", Number("short_id", audio.ShortID), Number("stream", audio.Stream),
			Spelt("format", d.withBitRate(audio.String(), audio.Stream)), code(Number("coding", audio.Coding)), code(Flag("sbr", audio.SBR)),
			code(Number("audio_mode", audio.Mode)), code(Number("rate_code", audio.RateCode)), Flag("text", audio.Text))
	case isApplication:
		n = part("entity", Number("type", e.Type), code(Preview(e.Body)), Number("short_id", application.ShortID), Number("stream", application.Stream),
			Spelt("format", d.withBitRate(application.String(), application.Stream)))
	default:
		return part("entity", Number("type", e.Type), Preview(e.Body))
	}
	if e.Version {
		n.add(Flag("next", true))
	}
	return n
}
