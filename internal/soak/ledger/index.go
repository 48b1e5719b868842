package ledger

// maxIndexed is a quarter of a wrap of Pseq.
const maxIndexed = 1 << 14

// An Index finds the latest open packets by a key, such as their Pseq. The zero
// value is ready to use.
type Index[Key comparable] struct {
	packets map[Key]*Packet
	byAge   []indexed[Key]
}

type indexed[Key comparable] struct {
	key    Key
	packet *Packet
}

// Add enters a packet, in place of an earlier one with that key.
func (x *Index[Key]) Add(key Key, p *Packet) {
	if x.packets == nil {
		x.packets = map[Key]*Packet{}
	}
	for ; len(x.byAge) >= maxIndexed || len(x.byAge) > 0 && x.byAge[0].packet.closed; x.byAge = x.byAge[1:] {
		if old := x.byAge[0]; x.packets[old.key] == old.packet {
			delete(x.packets, old.key)
		}
	}
	x.packets[key], x.byAge = p, append(x.byAge, indexed[Key]{key, p})
}

// Find returns the open packet with that key, or nil.
func (x *Index[Key]) Find(key Key) *Packet {
	if p := x.packets[key]; p != nil && !p.closed {
		return p
	}
	return nil
}
