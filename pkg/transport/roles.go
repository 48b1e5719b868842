package transport

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/dcp/dcp/internal/format/capture"
	"github.com/dcp/dcp/pkg/pft"
)

// defaultDatagram leaves room for tunnels under an MTU of 1500.
const defaultDatagram = 1400

// CheckInput reports why the address cannot be an input. It opens nothing.
func (a Address) CheckInput() error { return a.blame(a.checkEither(true)) }

// CheckOutput reports why the address cannot be an output. It opens nothing.
func (a Address) CheckOutput() error {
	config, _ := a.Fragmenting()
	switch err := a.checkEither(false); {
	case err != nil:
		return a.blame(err)
	case a.kind == Generator:
		return a.blame(errors.New("a generator can only be an input"))
	case !a.pft && (a.fec.set || a.maxpaklen.set || a.saddr.set || a.daddr.set):
		return a.blame(a.needsPFT())
	default:
		return a.blame(config.Validate())
	}
}

func (a Address) needsPFT() error {
	const problem = "fec, maxpaklen, saddr and daddr belong to PFT"
	if a.kind == JSONLines {
		return errors.New(problem + ", as in dcp.file.pft, but jsonl holds whole packets")
	}
	a.pft, a.plain = true, false
	return fmt.Errorf("%s: use the scheme %s, as in %s", problem, a.scheme, a)
}

func (a Address) checkEither(input bool) error {
	if a.kind == "" {
		return errors.New("it is empty")
	}
	return cmp.Or(a.checkLine(input), a.checkTwoWay(input), a.checkNetwork(input), a.checkFile(input))
}

func (a Address) blame(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%w %q: %w", ErrAddress, a, err)
}

// pftAddresses returns saddr and daddr, for which src and dst stand in where
// they are not ports.
func (a Address) pftAddresses() (source, dest optional[uint16]) {
	source, dest = a.saddr, a.daddr
	if !source.set && !a.isNetwork() {
		source = a.src
	}
	if !dest.set && !a.isNetwork() {
		dest = a.dst
	}
	return source, dest
}

// Fragmenting returns how an output cuts packets, or false if it sends bare AF.
func (a Address) Fragmenting() (pft.Config, bool) {
	if !a.pft {
		return pft.Config{}, false
	}
	source, dest := a.pftAddresses()
	config := pft.Config{
		FEC:     a.fec.value,
		MTU:     a.maxpaklen.value,
		Address: pft.Address{Present: source.set || dest.set, Source: source.value, Dest: dest.value},
	}
	if a.kind == UDP {
		config.MTU = a.maxpaklen.or(defaultDatagram)
	}
	return config, true
}

// Filter returns the PFT addresses that an input accepts.
func (a Address) Filter() pft.Filter {
	source, dest := a.pftAddresses()
	return pft.Filter{BySource: source.set, Source: source.value, ByDest: dest.set, Dest: dest.value}
}

// CRC returns the value of the crc parameter, and whether it was given.
func (a Address) CRC() (on, given bool) { return a.crc.value, a.crc.set }

// OneSender reports whether the senders parameter asks for one sender at a time, and
// whether it was given.
func (a Address) OneSender() (one, given bool) { return a.oneSender.value, a.oneSender.set }

// maxUnit returns the largest unit that an output can carry, or 0 for any.
func (a Address) maxUnit() int {
	if a.kind == UDP || a.kind == File && a.outputFormat() == formatPcap {
		return capture.MaxPayload
	}
	return 0
}
