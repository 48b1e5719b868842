package transport

import (
	"time"

	"github.com/dcp/dcp/internal/inside"
	"github.com/dcp/dcp/pkg/pft"
)

// This file has what only the module's own packages reach; see package inside.

type (
	innerOptions = inside.Part[commandOptions]
	innerInput   = inside.Part[steeredInput]
)

// commandOptions are the settings that only the commands have.
type commandOptions struct {
	// Owner tells this stream from the others of its process, when another program takes that over.
	Owner string
	// KeepControl has an input yield the messages of a two-way link too, as a proxy needs.
	KeepControl bool
}

// A steeredInput is an Input as a receiver sees it.
type steeredInput struct{ *Input }

// Place says where a unit came from, as in "at byte 12" or "from 192.0.2.1:9998",
// or nothing. It may be called only from within Run's yield.
func (in steeredInput) Place(unit Unit) string {
	place := ""
	if in.can.Place != nil {
		place = in.can.Place(unit)
	}
	if place == "" && unit.Peer.IsValid() {
		return "from " + unit.Peer.String()
	}
	return place
}

// SkipBefore lets a recording pass over what lies before t, by its own clock. It may be
// called only from within Run's yield.
func (in steeredInput) SkipBefore(t time.Time) {
	if in.can.SkipBefore != nil {
		in.can.SkipBefore(t)
	}
}

// Completed tells the input of a packet that is whole, by whichever input, so
// that it asks for no more of it. wait is how long a gap is now waited for. The
// packet is only on loan. It may be called at any time, also from within Run.
func (in steeredInput) Completed(p pft.Packet, wait time.Duration) {
	if in.can.Completed != nil {
		in.can.Completed(p.Header.Seq, wait)
	}
}
