package pft

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/inside"
	"github.com/dcp/dcp/internal/seqnum"
)

// This file has what only the module's own packages reach; see package inside.

type innerReassembler = inside.Part[steered]

// steered is a Reassembler as it is to a receiver, which knows the links and the order of the packets.
type steered struct{ *Reassembler }

// Concede stops waiting for proof of each held-back packet for which needed
// returns true, so that the next Collect has it. Call it before giving up a gap.
// The packet is only on loan to needed.
func (r steered) Concede(needed func(Packet) bool) {
	for element := r.undecided.first; element != nil; {
		e := element.entry
		element = element.next
		if e.unproven.exists() && needed(e.unproven.slot.Packet) {
			r.conclude(e, nil)
		}
	}
}

// Earlier returns how many packets before p the earliest one lies that is still
// in reassembly, looking back 64 at most. It returns 0 if there is none.
func (r steered) Earlier(p Packet) int {
	for back := seqnum.Reorder; back > 0 && p.Fragmented; back-- {
		earlier := key{origin{p.Input, p.Address}, p.Pseq - uint16(back)}
		for _, other := range r.paths {
			if e := r.counterpart(earlier, other); e != nil && !e.hasDelivered() {
				return back
			}
		}
	}
	return 0
}

// maxOvertaken is how many of the newest entries Overtook looks at: the reorder
// distance on each of four inputs. A flood of partial packets then cannot slow it.
const maxOvertaken = 4 * seqnum.Reorder

// Overtook reports whether a packet that may have been sent before p is in
// reassembly and has had a fragment within Wait. Unlike Earlier, it holds across
// a jump of Pseq.
func (r steered) Overtook(p Packet) bool {
	element := r.pool.byUse.last
	for range maxOvertaken {
		if element == nil {
			break
		}
		e := element.entry
		if r.waited(&e.touched) {
			break
		}
		same, related := r.translate(key{origin{p.Input, p.Address}, p.Pseq}, r.path(e.input))
		notBefore := p.Fragmented && same.origin == e.origin && e.pseq-same.pseq <= seqnum.Reorder
		if related && same.address == e.address && !notBefore && slices.ContainsFunc(e.open, e.notYetPooled) {
			return true
		}
		element = element.previous
	}
	return false
}

// SetWait changes [ReassemblerConfig.Wait], for the waits under way too.
func (r steered) SetWait(wait time.Duration) {
	r.config.Wait = cmp.Or(wait, DefaultWait)
	r.expired = moment{}
}

// NoteChecksums says that the link of an input drops what it damages, as UDP and
// TCP do and a serial line does not. An unproven repair with a good CRC then waits
// only while a further fragment is to be expected, going by the reordering and
// spread that the input has shown.
func (r steered) NoteChecksums(input int) { r.path(input).checksummed = true }

// Align says that a and b, from two inputs, are copies of one packet. Fragments
// of those inputs then pool at the same distance in Pseq, and between those two
// addresses. Until then they pool at equal Pseq: under equal addresses, or under
// any two if each input has shown only one.
func (r steered) Align(a, b Packet) {
	if !a.Fragmented || !b.Fragmented || a.Input == b.Input {
		return
	}
	// The lower number is the reference, so that three paths do not chase each other.
	if a.Input > b.Input {
		a, b = b, a
	}
	first, second := r.path(a.Input), r.path(b.Input)
	first.address = a.Address
	first.aligned = true
	second.address = b.Address
	second.aligned = true
	second.offset = first.offset + b.Pseq - a.Pseq
}

// Isolate keeps the fragments of an input from pooling with those of others, or
// lets them again. It is for an input that carries another stream.
func (r steered) Isolate(input int, isolated bool) { r.path(input).isolated = isolated }

// Forget drops what has been learnt and counted of an input, so that its number
// can go to another. Its partial packets are given up, lest they join the other's.
// The next Collect has those that can still be had.
func (r steered) Forget(input int) {
	for element := r.pool.byUse.first; element != nil; {
		e := element.entry
		element = element.next
		if e.input == input {
			r.drop(e, expired)
		}
	}
	maps.DeleteFunc(r.pool.streams, func(stream id, _ progress) bool { return stream.input == int64(input) })
	r.paths = slices.DeleteFunc(r.paths, func(p *path) bool { return p.input == input })
	delete(r.byInput, input)
}

// Missing returns how many fragments never came by an input, of the packets that
// it brought a part of and that have been settled or given up.
func (r steered) Missing(input int) uint64 { return r.path(input).missing }
