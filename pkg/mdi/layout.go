package mdi

import (
	"fmt"
	"slices"
	"strings"

	"github.com/dcp/dcp/internal/inspect/dab"
	"github.com/dcp/dcp/pkg/tag"
)

// A Layout is what a modulator is set up by, in words. Two frames are of one configuration if
// their layouts are equal.
type Layout struct {
	// System is "DRM" or "DAB".
	System string
	// Configuration has the mode, and DRM's channel and streams or DAB's sub-channels.
	Configuration string
}

func (l Layout) String() string { return l.System + " " + l.Configuration }

// LayoutOf reads an encoded TAG packet. It reports false unless that is a sound frame of MDI or EDI.
func LayoutOf(tagPacket []byte) (Layout, bool) {
	packet, err := tag.Parse(tagPacket)
	switch frame, _ := Inspect(tagPacket); {
	case err != nil:
		return Layout{}, false
	case frame.Protocol == ProtocolMDI:
		return drmLayout(packet.Items)
	case frame.Protocol == ProtocolEDI:
		return dabLayout(packet.Items)
	default:
		return Layout{}, false
	}
}

func drmLayout(items []tag.Item) (Layout, bool) {
	fac, facErr := ParseFAC(itemNamed(items, "fac_"))
	c, mode := fac.Channel, itemNamed(items, "robm")
	m, err := ParseMultiplex(itemNamed(items, "sdci").Value, c)
	if facErr != nil || err != nil || mode.Bits != 8 {
		return Layout{}, false
	}
	interleaver := "long"
	if c.ShortInterleaver {
		interleaver = "short"
	}
	audio, data := c.ServiceCounts()
	text := fmt.Sprintf("mode %s, %s, %s (MSC mode %d, SDC mode %d), %s interleaver, %d audio and %d data services, protection %d/%d/%d, streams of",
		Robustness(mode.Value[0]), c.Bandwidth(), c.Modulation(), c.MSCMode, c.SDCMode, interleaver, audio, data,
		m.ProtectionA, m.ProtectionB, m.ProtectionHierarchical)
	words := []string{text}
	for _, s := range m.Streams {
		words = append(words, fmt.Sprintf("%d+%d", s.PartA, s.PartB))
	}
	return Layout{"DRM", strings.Join(words, " ") + " bytes"}, true
}

func dabLayout(items []tag.Item) (Layout, bool) {
	deti, ok := dab.ParseDETI(itemNamed(items, "deti"))
	if !ok {
		return Layout{}, false
	}
	var subchannels []string
	for _, it := range items {
		_, named := dab.ESTNumber(it.Name)
		if est, ok := dab.ParseEST(it); named && ok {
			subchannels = append(subchannels, fmt.Sprintf("sub-channel %d at %d with %g kbit/s and %s",
				est.ID, est.Address, float64(dab.BitRate(est.Size))/1000, est.ProtectionName()))
		}
	}
	return Layout{"DAB", strings.Join(slices.Insert(subchannels, 0, "mode "+deti.ModeName()), ", ")}, true
}
