package state

import (
	"fmt"
	"slices"
	"strings"
)

// An Input is one of a stream's, with what an operator has ordered for it.
type Input struct {
	// Address is in its standard spelling, which hides a passphrase.
	Address  string `json:"address"`
	Forced   bool   `json:"forced,omitempty"`
	Disabled bool   `json:"disabled,omitempty"`
}

func (in Input) ordered() bool { return in.Forced || in.Disabled }

// Orders has every input of a stream in its place, so that an edited address can be told
// from one that has moved.
type Orders []Input

// Any reports whether an input is forced or disabled.
func (o Orders) Any() bool { return slices.ContainsFunc(o, Input.ordered) }

// Closed stands for the address of an input that could not be read.
const Closed = ""

// Follow returns the orders for a new list of inputs, and a note on each that has moved to
// another address or has lapsed.
//
// An order follows its input to any place in the list, and through a change of parameters.
// A new host or port in the old place stays disabled, since it may be the same source. It does
// not stay forced, since it may not.
func (o Orders) Follow(addresses []string) (next Orders, notes []string) {
	next = make(Orders, len(addresses))
	oldTaken, newTaken := make([]bool, len(o)), make([]bool, len(addresses))
	pair := func(fits func(from, to int) bool, carry func(old Input, address string) Input) {
		for from, old := range o {
			for to, address := range addresses {
				if !oldTaken[from] && !newTaken[to] && fits(from, to) {
					oldTaken[from], newTaken[to] = true, true
					next[to] = carry(old, address)
				}
			}
		}
	}
	keep := func(old Input, _ string) Input { return old }
	move := func(old Input, address string) Input {
		if old.ordered() {
			notes = append(notes, fmt.Sprintf("the order for the input %s now holds for %s", old.Address, address))
		}
		old.Address = address
		return old
	}
	lapse := func(old Input) {
		if old.ordered() {
			notes = append(notes, fmt.Sprintf("the order for the input %s has lapsed, since the stream no longer has it", old.Address))
		}
	}

	pair(func(from, to int) bool { return addresses[to] != Closed && o[from].Address == addresses[to] }, keep)
	pair(func(from, to int) bool {
		return addresses[to] != Closed && place(o[from].Address) == place(addresses[to])
	}, move)
	pair(func(from, to int) bool { return addresses[to] == Closed && from == to }, keep)
	pair(func(_, to int) bool { return addresses[to] == Closed }, keep)
	pair(func(from, to int) bool { return from == to }, func(old Input, address string) Input {
		if old.Forced {
			lapse(old)
			return Input{Address: address}
		}
		return move(old, address)
	})
	for from, old := range o {
		if !oldTaken[from] {
			lapse(old)
		}
	}
	for to, address := range addresses {
		if !newTaken[to] {
			next[to].Address = address
		}
	}
	return next, notes
}

// place leaves out the parameters.
func place(address string) string {
	place, _, _ := strings.Cut(address, "?")
	return place
}
