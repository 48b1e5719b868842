package mdi

import (
	"slices"

	"github.com/dcp/dcp/pkg/tag"
)

// A Mark says that a frame was made on the way, in place of one from the multiplexer. It
// travels as the value of a *dmy item, which other programs pass over. That item takes 16
// bytes, and so keeps EDI's alignment.
type Mark uint8

const (
	// Unmarked frames are the multiplexer's.
	Unmarked Mark = iota
	// MarkFiller is on the empty frames of a [Filler].
	MarkFiller
	// MarkStandby is on the frames of a standby programme.
	MarkStandby
)

var markValues = [...]string{MarkFiller: "DCP-FILL", MarkStandby: "DCP-STBY"}

// String returns "filler", "standby", or nothing.
func (m Mark) String() string {
	return lookUp([]string{MarkFiller: "filler", MarkStandby: "standby"}, int(m))
}

// MarkOf returns the mark that an item is, if it is one.
func MarkOf(it tag.Item) Mark {
	for mark := MarkFiller; mark <= MarkStandby && it.Name == tag.NameDummy; mark++ {
		if string(it.Value) == markValues[mark] {
			return mark
		}
	}
	return Unmarked
}

// On returns the packet with this mark as its last item, in place of any that it has.
func (m Mark) On(p tag.Packet) tag.Packet {
	p.Items = slices.DeleteFunc(slices.Clone(p.Items), func(it tag.Item) bool { return MarkOf(it) != Unmarked })
	if value := lookUp(markValues[:], int(m)); value != "" {
		p.Items = append(p.Items, tag.New(tag.NameDummy, []byte(value)))
	}
	return p
}
