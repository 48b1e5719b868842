package tag

import "fmt"

// MaxDepth is the number of levels that [Walk] follows, the top one included.
const MaxDepth = 32

// Nest returns an item whose value is a packet of the given items (clause 5.2.1).
func Nest(name string, items ...Item) (Item, error) {
	value, err := Packet{Items: items}.Append(nil)
	return New(name, value), err
}

// Nested parses the item's value as a packet, whose values are views of it.
func (it Item) Nested() (Packet, error) {
	if it.Bits%8 != 0 {
		return Packet{}, fmt.Errorf("%w: a nested packet is whole bytes, but %q has %d bits", ErrLength, it.Name, it.Bits)
	}
	return Parse(it.Value)
}

// Walk calls visit for each item, with depth 0 at the top level. Nothing on the
// wire marks an item as nested, so visit says whether to go into its value.
// Going past [MaxDepth] levels is [ErrDepth].
func (p Packet) Walk(visit func(depth int, it Item) (descend bool)) error {
	return p.walk(0, visit)
}

func (p Packet) walk(depth int, visit func(int, Item) bool) error {
	if depth == MaxDepth && len(p.Items) > 0 {
		return fmt.Errorf("%w: the limit is %d levels", ErrDepth, MaxDepth)
	}
	for _, it := range p.Items {
		if !visit(depth, it) {
			continue
		}
		inner, err := it.Nested()
		if err != nil {
			return err
		}
		if err := inner.walk(depth+1, visit); err != nil {
			return err
		}
	}
	return nil
}
