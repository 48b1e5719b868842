// Package source loads a standby programme from an address. It stands apart from package standby,
// which the receiver's state machine imports, since it knows of transports.
package source

import (
	"errors"
	"fmt"
	"iter"

	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/internal/standby"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/mdi"
	"github.com/dcp/dcp/pkg/transport"
)

// A Reader yields the packets of a recording, repaired and in order. It is the caller's, since
// that takes a dcp.Receiver, and package dcp may import this one.
type Reader func(source string) iter.Seq2[af.Packet, error]

// Load makes the loop of a source: gen:mdi, or a recording that read brings.
func Load(source string, read Reader) (*standby.Loop, error) {
	a, err := transport.ParseAddress(source)
	if err != nil {
		return nil, err
	}
	var loop *standby.Loop
	switch parsed := address.Of(a); {
	case a.Kind() == transport.Generator && parsed.Target == address.GenMDI:
		loop, err = standby.New(generate(parsed.Signal()))
	case a.Kind() == transport.Generator || parsed.Live(address.AsInput):
		err = errors.New("it is neither a recording nor gen:mdi")
	default:
		loop, err = standby.New(read(source))
	}
	if err != nil {
		return nil, fmt.Errorf("the standby programme %s: %w", a, err)
	}
	return loop, nil
}

// generate yields the signal until it repeats.
func generate(signal mdi.Signal) iter.Seq2[af.Packet, error] {
	return func(yield func(af.Packet, error) bool) {
		if err := signal.Check(); err != nil {
			yield(af.Packet{}, err)
			return
		}
		for n := range uint64(signal.LoopLength()) {
			payload, err := signal.Frame(n).Append(nil)
			if !yield(af.New(uint16(n), payload), err) {
				return
			}
		}
	}
}
