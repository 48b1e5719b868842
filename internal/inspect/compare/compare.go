// Package compare holds several copies of a feed against each other, frame by frame.
//
// Frames are paired by their timestamp, or else by their counter, or else by SEQ. What a link
// or a site may change is left out: SEQ, the signature, padding and the order of the items.
package compare

import (
	"cmp"
	"hash/maphash"
	"math/bits"
	"slices"

	"github.com/dcp/dcp/internal/reuse"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/mdi"
)

// maxFrames is how far apart two inputs may run: 100 minutes of DAB.
const maxFrames = 250_000

// A Comparer takes the packets of up to 64 inputs, each in its own order.
type Comparer struct {
	// OnDiffer, unless nil, is told of each frame whose copies differ.
	OnDiffer func(Difference)

	seed   maphash.Seed
	inputs []input
	// frames has more than one for a place that has come again, as after a restart.
	frames map[place][]*frame
	order  reuse.Queue[*frame]
	// newest is the last place of each scale, by which an input's first counter is unwrapped.
	newest   map[scale]int64
	findings findings
}

type input struct {
	Input
	spans map[scale]span
	// met has a bit for each input with which it has had a frame in common.
	met uint64
	// stamped is its first frame with a timestamp and a counter.
	stamped mdi.Frame
}

// A span is the part of a scale that an input has covered.
type span struct{ least, most, last int64 }

type frame struct {
	place
	label Place
	// brought has a bit for each input, and first is the one whose items are kept.
	brought uint64
	first   int
	items   []item
	// sums has a hash of each input's copy, by which a duplicate is known.
	sums    []uint64
	differs bool
}

// New takes the addresses of the inputs.
func New(addresses []string) *Comparer {
	c := &Comparer{seed: maphash.MakeSeed(), frames: map[place][]*frame{}, newest: map[scale]int64{}}
	for _, address := range addresses {
		c.inputs = append(c.inputs, input{Input: Input{Address: address}, spans: map[scale]span{}})
	}
	return c
}

// Take keeps none of the packet's bytes.
func (c *Comparer) Take(number int, p af.Packet) {
	at, label := c.locate(number, p)
	items, sum := c.digest(p)
	f, duplicate := c.frameFor(number, at, sum)
	if duplicate {
		return
	}
	c.inputs[number].Frames++
	if f == nil {
		f = &frame{place: at, label: label, first: number, items: items, sums: make([]uint64, len(c.inputs))}
		c.frames[at] = append(c.frames[at], f)
		c.order.Push(f)
	} else if sum != f.sums[f.first] {
		c.noteDifference(f, number, items)
	}
	f.brought |= 1 << number
	f.sums[number] = sum
	for other := range c.inputs {
		if f.brought&(1<<other) != 0 {
			c.inputs[other].met |= f.brought
		}
	}
	if bits.OnesCount64(f.brought) == len(c.inputs) {
		f.items = nil
	}
	if c.order.Len() > maxFrames {
		c.settle(c.order.Pop())
	}
}

// frameFor returns the frame of a place that an input has yet to bring, or nil.
func (c *Comparer) frameFor(number int, at place, sum uint64) (_ *frame, duplicate bool) {
	// A stuck counter or timestamp must not make the search grow.
	const searched = 1024
	frames := c.frames[at]
	for _, f := range frames[max(len(frames)-searched, 0):] {
		if f.brought&(1<<number) == 0 {
			return f, false
		}
		if f.sums[number] == sum {
			return nil, true
		}
	}
	return nil, false
}

func (c *Comparer) noteDifference(f *frame, number int, items []item) {
	f.differs = true
	d := Difference{
		Inputs: []int{min(f.first, number) + 1, max(f.first, number) + 1},
		First:  f.label, Last: f.label, Frames: 1, Items: differingItems(f.items, items),
	}
	c.findings.add(f.place, d)
	if c.OnDiffer != nil {
		c.OnDiffer(d)
	}
}

// settle counts a frame for which no more copies are awaited.
func (c *Comparer) settle(f *frame) {
	c.frames[f.place] = c.frames[f.place][1:]
	if len(c.frames[f.place]) == 0 {
		delete(c.frames, f.place)
	}
	shared := bits.OnesCount64(f.brought) > 1
	if shared {
		c.findings.compared++
	}
	if f.differs {
		c.findings.differing++
	}
	for number := range c.inputs {
		in := &c.inputs[number]
		covered, known := in.spans[f.scale]
		switch brought := f.brought&(1<<number) != 0; {
		case brought && shared:
			in.Compared++
		case !brought && in.met&f.brought != 0 && known && covered.least <= f.at && f.at <= covered.most:
			in.Lacks++
			c.findings.add(f.place, Difference{Inputs: []int{number + 1}, First: f.label, Last: f.label, Frames: 1, Lacking: true})
		}
	}
}

// Finish is called once, after the last packet.
func (c *Comparer) Finish() *Report {
	rest := c.order.Items()
	slices.SortStableFunc(rest, func(a, b *frame) int { return cmp.Compare(a.at, b.at) })
	for _, f := range rest {
		c.settle(f)
	}
	var inputs []Input
	for _, in := range c.inputs {
		if in.Compared == 0 {
			in.OffsetSeconds = stampOffset(c.inputs[0].stamped, in.stamped).Seconds()
		}
		inputs = append(inputs, in.Input)
	}
	return c.findings.report(inputs)
}
