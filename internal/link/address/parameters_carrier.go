package address

import (
	"errors"
	"strconv"
	"strings"

	"github.com/dcp/dcp/internal/format/carrier"
	"github.com/dcp/dcp/internal/format/eti"
	"github.com/dcp/dcp/internal/format/mpegts"
	"github.com/dcp/dcp/internal/text/quantity"
)

// carrierSettings are the parameters of what carries DCP.
type carrierSettings struct {
	Flows carrier.Selector
	MNSC  Optional[eti.Order]
}

var (
	onCarriers    = &scope{"flows in UDP, TCP and files", func(a Address) bool { return a.isNetwork() || a.Name == File }}
	onFilesAndTCP = &scope{"files and TCP", func(a Address) bool { return a.isConnection() || a.Name == File }}

	mnscOrders = map[string]eti.Order{"keep": eti.Kept, "swap": eti.Swapped}
)

var carrierRules = []rule{
	{
		name: "pid", syntax: "N", where: onCarriers,
		help: "the flow in a transport stream, by PID",
		read: func(s *settings, v string) error { return readList(&s.Flows.PIDs, v, upTo(mpegts.MaxPID)) },
	},
	{
		name: "isi", syntax: "N", where: onCarriers, synonyms: []string{"mis"},
		help: "the flow in baseband frames, by input stream",
		read: func(s *settings, v string) error { return readList(&s.Flows.ISIs, v, upTo(0xFF)) },
	},
	{
		name: "port", syntax: "N", where: onCarriers,
		help: "the flow in a capture or carrier, by port",
		read: func(s *settings, v string) error { return readList(&s.Flows.Ports, v, upTo(0xFFFF)) },
	},
	{
		name: "host", syntax: "IP", where: onCarriers,
		help: "the flow in a capture or carrier, by destination",
		read: func(s *settings, v string) error { return readList(&s.Flows.Hosts, v, ParseIP) },
	},
	{
		name: "format", syntax: "fio|raw|pcap|eti", where: onFilesAndTCP,
		help: "what to write, whatever the name; on TCP only eti",
		read: func(s *settings, v string) error { return choose(&s.Format, v, formats) },
	},
	{
		name: "mnsc", syntax: "keep|swap", where: onFilesAndTCP,
		help: "MNSC's byte order between ETI and EDI; ODR-DabMux swaps",
		read: func(s *settings, v string) error { return choose(&s.MNSC, v, mnscOrders) },
	},
}

// readList takes several values, since carriers nest.
func readList[T any](dst *[]T, value string, parse func(string) (T, error)) error {
	for item := range strings.SplitSeq(value, ",") {
		parsed, err := parse(trim(item))
		if err != nil {
			return err
		}
		*dst = append(*dst, parsed)
	}
	return nil
}

func upTo(most int64) func(string) (uint16, error) {
	return func(text string) (uint16, error) {
		// Lists of satellite services give PIDs in either base.
		if digits, isHex := strings.CutPrefix(text, "0x"); isHex {
			if n, err := strconv.ParseUint(digits, 16, 32); err == nil {
				text = strconv.FormatUint(n, 10)
			}
		}
		n, err := quantity.Int(text, 0, most)
		return uint16(n), err
	}
}

// WritesETI reports whether an output turns its packets into ETI frames.
func (a Address) WritesETI() bool {
	if a.Name == File {
		return a.OutputFormat() == FormatETI
	}
	return a.Format.Value == FormatETI
}

// checkCarrier is for outputs.
func (a Address) checkCarrier() error {
	switch {
	case a.Flows.PIDs != nil || a.Flows.ISIs != nil:
		return errors.New("pid= and isi= belong to an input: transport streams are not written")
	case a.WritesETI() && (a.PFT || a.Framed()):
		return errors.New("ETI has neither PFT nor framing=")
	case a.MNSC.Set && !a.WritesETI():
		return errors.New("mnsc= belongs to ETI: add format=eti")
	default:
		return nil
	}
}
