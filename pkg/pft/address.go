package pft

// Broadcast stands for every source or destination. Zero is an ordinary address.
const Broadcast = 0xFFFF

// An Address is the optional part of a header that names both ends of a stream
// (clause 7.3.3). The zero value is a header without addresses.
type Address struct {
	Present      bool
	Source, Dest uint16
}

// A Filter picks fragments by address (clause 7.4.2). The zero value takes all.
type Filter struct {
	// BySource and ByDest say which of Source and Dest must match.
	BySource, ByDest bool
	Source, Dest     uint16
}

// Accepts reports whether a fragment with that address passes. Broadcast
// matches everything, and a fragment without addresses always passes.
func (f Filter) Accepts(a Address) bool {
	matches := func(got, want uint16) bool { return got == want || got == Broadcast }
	return !a.Present || (!f.BySource || matches(a.Source, f.Source)) && (!f.ByDest || matches(a.Dest, f.Dest))
}
