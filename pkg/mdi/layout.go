package mdi

import (
	"fmt"
	"strings"

	"github.com/dcp/dcp/internal/inspect/dab"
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
	switch r := new(Reader).Read(tagPacket); {
	case r.Protocol == ProtocolMDI && r.DRM.FACError == nil && r.DRM.HasMultiplex && r.DRM.HasRobustness:
		return drmLayout(r.DRM), true
	case r.Protocol == ProtocolEDI && r.Mode != "":
		return dabLayout(r), true
	default:
		return Layout{}, false
	}
}

func drmLayout(d DRMSignalling) Layout {
	c, m := d.FAC.Channel, d.Multiplex
	interleaver := "long"
	if c.ShortInterleaver {
		interleaver = "short"
	}
	audio, data := c.ServiceCounts()
	text := fmt.Sprintf("mode %s, %s, %s (MSC mode %d, SDC mode %d), %s interleaver, %d audio and %d data services, protection %d/%d/%d, streams of",
		d.Robustness, c.Bandwidth(), c.Modulation(), c.MSCMode, c.SDCMode, interleaver, audio, data,
		m.ProtectionA, m.ProtectionB, m.ProtectionHierarchical)
	words := []string{text}
	for _, s := range m.Streams {
		words = append(words, fmt.Sprintf("%d+%d", s.PartA, s.PartB))
	}
	return Layout{"DRM", strings.Join(words, " ") + " bytes"}
}

func dabLayout(r *Reading) Layout {
	parts := []string{"mode " + r.Mode}
	for _, it := range r.Items {
		_, named := dab.ESTNumber(it.Name)
		if est, ok := dab.ParseEST(it); named && ok {
			parts = append(parts, fmt.Sprintf("sub-channel %d at %d with %g kbit/s and %s",
				est.ID, est.Address, float64(dab.BitRate(est.Size))/1000, est.ProtectionName()))
		}
	}
	return Layout{"DAB", strings.Join(parts, ", ")}
}
