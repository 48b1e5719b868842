package transport

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/dcp/dcp/internal/capture"
	"github.com/dcp/dcp/pkg/pft"
)

// defaultDatagram leaves room for tunnels under an MTU of 1500.
const defaultDatagram = 1400

// CheckInput reports why the address cannot be an input. It opens nothing.
func (a Address) CheckInput() error {
	err := a.checkEither(true)
	group, parseErr := netip.ParseAddr(a.target)
	if err == nil && parseErr == nil && a.kind == UDP && slices.ContainsFunc(a.sources, func(source netip.Prefix) bool {
		return source.Addr().Is4() != group.Is4()
	}) {
		err = errors.New("source and group are of different IP versions")
	}
	return a.blame(err)
}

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
	ip, _ := netip.ParseAddr(a.target)
	switch {
	case a.kind == "":
		return errors.New("it is empty")
	case a.kind == Serial:
		return fmt.Errorf("serial ports are %w", ErrUnsupported)
	case a.unsupported != "":
		return fmt.Errorf("%s is %w", a.unsupported, ErrUnsupported)
	case a.kind == UDP && a.server.or(input) != input:
		return fmt.Errorf("turning a UDP link round with end= is %w", ErrUnsupported)
	case a.kind == TCP && ip.IsMulticast():
		return errors.New("multicast needs UDP")
	case a.isNetwork() && !a.listens(input) && (a.target == "" || a.dst.value == 0):
		hint := ""
		if a.kind == TCP {
			hint = "; to listen instead, add end=server"
		}
		return errors.New("this end needs the other's host and port" + hint)
	default:
		return nil
	}
}

func (a Address) blame(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%w %q: %w", ErrAddress, a, err)
}

// listens reports whether that end of a network link waits for the other.
func (a Address) listens(input bool) bool {
	if a.kind == UDP {
		return input
	}
	return a.server.or(!input)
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

// Live reports whether the endpoint has a pace of its own: a network, a serial
// port, a pipe or a device, but not a regular file or a generator. It looks at
// the file system, and for "-" at standard input if input is true and at
// standard output otherwise.
func (a Address) Live(input bool) bool {
	if a.Path() == "" {
		return a.kind != Generator
	}
	info, err := a.stat(input)
	return err == nil && !info.Mode().IsRegular()
}

// stat describes the file behind the address; see [Address.Live] for input.
func (a Address) stat(input bool) (os.FileInfo, error) {
	switch {
	case a.Path() != stdio:
		return os.Stat(a.Path())
	case input:
		return os.Stdin.Stat()
	default:
		return os.Stdout.Stat()
	}
}

func (a Address) outputFormat() format {
	switch extension := strings.ToLower(filepath.Ext(a.target)); {
	case a.target == stdio || extension == ".af" || extension == ".pft":
		return a.format.or(formatRaw)
	case extension == ".pcap":
		return a.format.or(formatPcap)
	default:
		return a.format.or(formatFIO)
	}
}

// maxUnit returns the largest unit that an output can carry, or 0 for any.
func (a Address) maxUnit() int {
	if a.kind == UDP || a.kind == File && a.outputFormat() == formatPcap {
		return capture.MaxPayload
	}
	return 0
}

// admits reports whether a peer passes allow=, source= and the source port.
func (a Address) admits(peer netip.AddrPort) bool {
	within := func(list []netip.Prefix) bool {
		return list == nil || slices.ContainsFunc(list, func(p netip.Prefix) bool { return p.Contains(bare(peer.Addr())) })
	}
	return within(a.allow) && within(a.sources) && (a.src.value == 0 || a.src.value == peer.Port())
}
