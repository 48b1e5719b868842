package address

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"

	"github.com/dcp/dcp/internal/format/capture"
	"github.com/dcp/dcp/internal/text/quantity"
	"github.com/dcp/dcp/pkg/pft"
)

// DefaultDatagram makes IPv4 packets of up to 1,428 bytes. That fits an MTU of 1500
// and PPPoE, but not every tunnel.
const DefaultDatagram = 1400

// CheckInput reports why the address cannot be an input. It opens nothing.
func (a Address) CheckInput() error { return a.wrap(a.checkEither(AsInput)) }

// CheckOutput reports why the address cannot be an output. It opens nothing.
func (a Address) CheckOutput() error {
	config, _ := a.Fragmenting()
	switch err := a.checkEither(AsOutput); {
	case err != nil:
		return a.wrap(err)
	case a.Name == Generator:
		return a.wrap(errors.New("a generator can only be an input"))
	case !a.PFT && (a.fec.Set || a.maxpaklen.Set || a.saddr.Set || a.daddr.Set):
		return a.wrap(a.needsPFT("fec, maxpaklen, saddr and daddr"))
	case !a.PFT && (a.chunk.Set || a.countsPseq.Set):
		return a.wrap(a.needsPFT("chunk and pseq"))
	case a.chunk.Or(pft.MaxChunk) < pft.MaxChunk && config.FEC == pft.NoFEC:
		return a.wrap(errors.New("chunk sets the share of parity, so it needs fec, as in fec=8"))
	default:
		return a.wrap(config.Validate())
	}
}

func (a Address) needsPFT(parameters string) error {
	problem := parameters + " belong to PFT"
	if a.Name == JSONLines {
		return errors.New(problem + ", as in dcp.file.pft, but jsonl holds whole packets")
	}
	a.PFT, a.plain = true, false
	return fmt.Errorf("%s: use the scheme %s, as in %s", problem, a.scheme, a.withoutFreeText())
}

func (a Address) checkEither(input bool) error {
	if a.Name == "" {
		return errors.New("it is empty")
	}
	if input && a.strip.Set {
		return errors.New("signature is for outputs")
	}
	return cmp.Or(a.checkBarePort(input), a.checkLine(input), a.checkTwoWay(input), a.checkNetwork(input), a.checkSecure(input), a.checkGuards(input), a.checkFile(input))
}

// barePort matches how Dream names a UDP port: [[INTERFACE:]HOST:]PORT.
var barePort = regexp.MustCompile(`^(?:[\w.*-]*:)*([1-9]\d{3,4})$`)

// checkBarePort keeps a port from being taken for the name of a new file.
func (a Address) checkBarePort(input bool) error {
	const firstUnprivileged = 1024
	match := barePort.FindStringSubmatch(a.Target)
	if !a.plain || match == nil {
		return nil
	}
	_, notPort := quantity.Int(match[1], firstUnprivileged, 0xFFFF)
	_, absent := a.Stat(input)
	if notPort != nil || absent == nil {
		return nil //nolint:nilerr // it is a file's name
	}
	host := "HOST"
	if input {
		host = ""
	}
	return fmt.Errorf("it looks like a port: write udp://%s:%s, or ./%s for a file", host, match[1], a.Target)
}

func (a Address) wrap(err error) error {
	if err == nil {
		return nil
	}
	switch {
	case a.located:
		return fmt.Errorf("%w %q: %w", ErrAddress, a.Place(), err)
	case a.Name != "" && !a.plain:
		return fmt.Errorf("%w %q: %w", ErrAddress, a.scheme.String()+":…", err)
	default:
		return fmt.Errorf("%w: %w", ErrAddress, err)
	}
}

// pftAddresses returns saddr and daddr, for which src and dst stand in where
// they are not ports.
func (a Address) pftAddresses() (source, dest Optional[uint16]) {
	source, dest = a.saddr, a.daddr
	if !source.Set && !a.isNetwork() {
		source = a.Src
	}
	if !dest.Set && !a.isNetwork() {
		dest = a.Dst
	}
	return source, dest
}

// Fragmenting returns how an output cuts packets, or false if it sends bare AF.
func (a Address) Fragmenting() (pft.Config, bool) {
	if !a.PFT {
		return pft.Config{}, false
	}
	source, dest := a.pftAddresses()
	config := pft.Config{
		FEC:     a.fec.Value,
		Chunk:   a.chunk.Value,
		MTU:     a.maxpaklen.Value,
		Address: pft.Address{Present: source.Set || dest.Set, Source: source.Value, Dest: dest.Value},
	}
	if a.Datagrams {
		config.MTU = a.maxpaklen.Or(DefaultDatagram)
	}
	if a.Name == SRT {
		config.MTU = cmp.Or(a.maxpaklen.Value, SRTMessage)
	}
	return config, true
}

// StripsSignature reports whether an output sends packets as they were before signing.
func (a Address) StripsSignature() bool { return a.strip.Value }

// CountsPseq reports whether an output has pseq=count.
func (a Address) CountsPseq() bool { return a.countsPseq.Value }

// Filter returns the PFT addresses that an input accepts.
func (a Address) Filter() pft.Filter {
	source, dest := a.pftAddresses()
	return pft.Filter{BySource: source.Set, Source: source.Value, ByDest: dest.Set, Dest: dest.Value}
}

// CRC returns the value of the crc parameter, and whether it was given.
func (a Address) CRC() (on, given bool) { return a.WithCRC.Value, a.WithCRC.Set }

// OneSender reports whether the senders parameter asks for one sender at a time, and
// whether it was given.
func (a Address) OneSender() (one, given bool) { return a.oneSender.Value, a.oneSender.Set }

// MaxUnit returns the largest unit that an output can carry, or 0 for any.
func (a Address) MaxUnit() int {
	if a.Datagrams || a.Name == File && a.OutputFormat() == FormatPcap {
		return capture.MaxPayload
	}
	return 0
}
