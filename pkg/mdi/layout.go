package mdi

import (
	"fmt"
	"strconv"
	"strings"
	"sync"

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

// readers keep their room for items. What one remembers of a FAC does not count in a sound frame.
var readers = sync.Pool{New: func() any { return new(Reader) }}

// LayoutOf reads an encoded TAG packet. It reports false unless that is a sound frame of MDI or EDI.
func LayoutOf(tagPacket []byte) (Layout, bool) {
	reader := readers.Get().(*Reader)
	defer readers.Put(reader)
	switch r := reader.Read(tagPacket); {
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
	// The grid asks for every frame, and package fmt would take most of the time.
	n := strconv.Itoa
	var streams []byte
	for _, s := range m.Streams {
		streams = append(streams, " "+n(s.PartA)+"+"+n(s.PartB)...)
	}
	return Layout{"DRM", "mode " + d.Robustness.String() + ", " + c.Bandwidth() + ", " + c.Modulation() +
		" (MSC mode " + n(c.MSCMode) + ", SDC mode " + n(c.SDCMode) + "), " + interleaver + " interleaver, " +
		n(audio) + " audio and " + n(data) + " data services, " +
		"protection " + n(m.ProtectionA) + "/" + n(m.ProtectionB) + "/" + n(m.ProtectionHierarchical) +
		", streams of" + string(streams) + " bytes"}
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
