package carrier

import (
	"fmt"
	"net/netip"
	"strings"

	"github.com/gopacket/gopacket/layers"

	"github.com/dcp/dcp/internal/format/inet"
)

// Content is what an input has been seen to hold.
type Content struct {
	Transport, MPE, Baseband, ETI, Scrambled bool
	// Frames are those of a capture, and CutAt is its snap length if that cut any.
	Frames, CutAt       int
	HasUnknownLink      bool
	UnknownLink         layers.LinkType
	Datagrams, Segments int
	LastDest            netip.AddrPort
}

func (c *Content) note(p *inet.Packet) {
	if p.TCP {
		c.Segments++
		return
	}
	c.Datagrams++
	c.LastDest = p.Dest
}

// String is for an input without DCP. It is empty if nothing is known.
func (c Content) String() string {
	var found []string
	add := func(applies bool, format string, values ...any) {
		if applies {
			found = append(found, fmt.Sprintf(format, values...))
		}
	}
	add(c.Frames > 0, "a capture of %d frames", c.Frames)
	add(c.HasUnknownLink, "the unknown link type %d", uint32(c.UnknownLink))
	add(c.CutAt > 0, "frames cut by a snap length of %d bytes (capture again with -s 0)", c.CutAt)
	add(c.Transport && c.MPE, "a transport stream with MPE")
	add(c.Transport && !c.MPE && !c.Baseband, "a transport stream without MPE or GSE in the clear")
	add(c.Scrambled, "scrambled data")
	add(c.Baseband, "DVB-S2 baseband frames")
	add(c.ETI, "ETI without one sound frame")
	add(c.Datagrams > 0, "%d UDP datagrams, the last to %s", c.Datagrams, c.LastDest)
	add(c.Segments > 0, "%d TCP segments", c.Segments)
	return strings.Join(found, "; ")
}
