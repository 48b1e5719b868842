package address

import (
	"encoding/hex"
	"errors"
	"fmt"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"

	"go.bug.st/serial"

	"github.com/dcp/dcp/internal/format/framing"
	"github.com/dcp/dcp/legacy/hdlc"
)

const (
	defaultBitrate = 115200
	minBitrate     = 50
	maxBitrate     = 100_000_000
)

// FlowControl is how a serial peer asks for a pause.
type FlowControl string

// The values of flowctrl=.
const (
	FlowNone     FlowControl = "none"
	FlowXonXoff  FlowControl = "xonxoff"
	FlowHardware FlowControl = "rtscts"
)

// lineSettings are the parameters of serial ports and line codecs.
type lineSettings struct {
	bitrate, StopBits Optional[int]
	parity            Optional[serial.Parity]
	Flow              Optional[FlowControl]

	codec                     Optional[framing.Kind]
	fcs                       Optional[hdlc.FCS]
	station, control          Optional[string]
	sendMap, receiveMap       Optional[hdlc.Map]
	frameSize, ftHeader, sets Optional[int]
	startChar                 Optional[uint16]
	dnp3, oddCharacters       Optional[bool]
}

var lineRules = []rule{
	{
		name: "bitrate", syntax: "N", where: onSerial, synonyms: []string{"baud"},
		help: "bits per second",
		read: func(s *settings, v string) error { return readInt(&s.bitrate, v, minBitrate, maxBitrate) },
	},
	{
		name: "parity", syntax: "none|even|odd", where: onSerial,
		help: "the parity bit",
		read: func(s *settings, v string) error { return choose(&s.parity, v, parities) },
	},
	{
		name: "stopbits", syntax: "1|2", where: onSerial,
		help: "the stop bits",
		read: func(s *settings, v string) error { return readInt(&s.StopBits, v, 1, 2) },
	},
	{
		name: "flowctrl", syntax: "none|rtscts|xonxoff", where: onSerial,
		help: "flow control",
		read: func(s *settings, v string) error { return choose(&s.Flow, v, flowControls) },
	},

	// It is an error on UDP, where ignoring it would send something else than was asked for.
	{
		name: "framing", syntax: "CODE", where: onLinks,
		help: "hdlc, hdlc-async, ft1.1, ft1.2, ft2, ft3 or iterative; not on UDP",
		read: readFraming,
	},
	{
		name: "fcs", syntax: "16|32|HEX", where: onStreams, framings: []framing.Kind{framing.HDLC, framing.HDLCAsync},
		help: "HDLC's frame check",
		read: readFCS,
	},
	{
		name: "station", syntax: "HEX", where: onStreams, framings: []framing.Kind{framing.HDLC, framing.HDLCAsync},
		help: "HDLC's address field",
		read: func(s *settings, v string) error { return readOctets(&s.station, v) },
	},
	{
		name: "control", syntax: "HEX", where: onStreams, framings: []framing.Kind{framing.HDLC, framing.HDLCAsync},
		help: "HDLC's control field",
		read: func(s *settings, v string) error { return readOctets(&s.control, v) },
	},
	{
		name: "sendmap", syntax: "HEX", where: onStreams, framings: []framing.Kind{framing.HDLCAsync},
		help: "the control characters that hdlc-async escapes",
		read: func(s *settings, v string) error { return readHex(&s.sendMap, v, 32) },
	},
	{
		name: "recvmap", syntax: "HEX", where: onStreams, framings: []framing.Kind{framing.HDLCAsync},
		help: "the control characters that hdlc-async ignores",
		read: func(s *settings, v string) error { return readHex(&s.receiveMap, v, 32) },
	},
	{
		name: "framesize", syntax: "BYTES", where: onStreams, framings: []framing.Kind{framing.FT11, framing.FT12, framing.FT2, framing.FT3, framing.Iterative},
		help: "the most data in an FT or iterative frame",
		read: func(s *settings, v string) error { return readInt(&s.frameSize, v, 1, 1<<20) },
	},
	{
		name: "header", syntax: "BYTES", where: onStreams, framings: []framing.Kind{framing.FT2, framing.FT3},
		help: "the header size of FT2 and FT3",
		read: func(s *settings, v string) error { return readInt(&s.ftHeader, v, 1, framing.MaxHeader) },
	},
	{
		name: "startchar", syntax: "HEX", where: onStreams, framings: []framing.Kind{framing.FT2, framing.FT3},
		help: "the start character of FT2 and FT3",
		read: readStartChar,
	},
	{
		name: "dnp3", syntax: "0|1", where: onStreams, framings: []framing.Kind{framing.FT3},
		help: "FT3 as DNP3 has it",
		read: func(s *settings, v string) error { return choose(&s.dnp3, v, booleans) },
	},
	{
		name: "checks", syntax: "1..3", where: onStreams, framings: []framing.Kind{framing.Iterative},
		help: "the sets of check characters of iterative",
		read: func(s *settings, v string) error { return readInt(&s.sets, v, 1, 3) },
	},
	{
		name: "charparity", syntax: "odd|even", where: onStreams, framings: []framing.Kind{framing.Iterative},
		help: "the character parity of iterative",
		read: func(s *settings, v string) error { return choose(&s.oddCharacters, v, oddOrEven) },
	},
}

var (
	flowControls = map[string]FlowControl{"none": FlowNone, "xonxoff": FlowXonXoff, "rtscts": FlowHardware, "hw": FlowHardware}
	parities     = map[string]serial.Parity{"none": serial.NoParity, "even": serial.EvenParity, "odd": serial.OddParity}
	oddOrEven    = map[string]bool{"odd": true, "even": false}
)

func readFraming(s *settings, value string) error {
	kinds := map[string]framing.Kind{}
	for _, kind := range framing.Kinds {
		kinds[string(kind)] = kind
	}
	err := choose(&s.codec, value, kinds)
	if s.Framed() && !s.Format.Set {
		s.Format = Some(FormatRaw) // the only one that has frames
	}
	return err
}

func readFCS(s *settings, value string) error {
	if choose(&s.fcs, value, map[string]hdlc.FCS{"16": hdlc.FCS16, "32": hdlc.FCS32}) == nil {
		return nil
	}
	if readHex(&s.fcs, value, 64) != nil || s.fcs.Value.Validate() != nil {
		return fmt.Errorf("%q is not 16, 32, or a generator of degree 8, 16, 24 or 32 in hexadecimal with its top term, such as 11021", value)
	}
	return nil
}

func readStartChar(s *settings, value string) error {
	err := readHex(&s.startChar, value, 16)
	if err == nil && s.startChar.Value == 0 {
		err = errors.New("a start character cannot be 0")
	}
	return err
}

func readHex[T ~uint16 | ~uint32 | ~uint64](dst *Optional[T], value string, bits int) error {
	n, err := strconv.ParseUint(strings.TrimPrefix(value, "0x"), 16, bits)
	if err != nil {
		err = fmt.Errorf("%q is not a number of up to %d hexadecimal digits", value, bits/4)
	}
	return store(dst)(T(n), err)
}

func readOctets(dst *Optional[string], value string) error {
	const most = 8
	octets, err := hex.DecodeString(strings.TrimPrefix(value, "0x"))
	if err != nil || len(octets) == 0 || len(octets) > most {
		err = fmt.Errorf("%q is not 1 to %d octets of two hexadecimal digits each, such as 03", value, most)
	}
	return store(dst)(string(octets), err)
}

// Framed reports whether there is a line codec.
func (s lineSettings) Framed() bool { return s.codec.Or(framing.None) != framing.None }

func (s lineSettings) Framing() framing.Config {
	c := framing.Default(s.codec.Or(framing.None))
	c.FCS, c.Station, c.Control = s.fcs.Or(c.FCS), s.station.Or(c.Station), s.control.Or(c.Control)
	c.SendMap, c.ReceiveMap = s.sendMap.Or(c.SendMap), s.receiveMap.Value
	c.Piece, c.Header, c.Start, c.DNP3 = s.frameSize.Value, s.ftHeader.Value, s.startChar.Value, s.dnp3.Value
	c.Text.Sets, c.Text.Odd = s.sets.Value, s.oddCharacters.Value
	return c
}

func (s lineSettings) PortMode() serial.Mode {
	mode := serial.Mode{BaudRate: s.bitrate.Or(defaultBitrate), DataBits: 8, Parity: s.parity.Or(serial.NoParity)}
	if s.Framing().HasParity() {
		mode.Parity = s.parity.Or(serial.EvenParity)
	}
	if s.StopBits.Value == 2 {
		mode.StopBits = serial.TwoStopBits
	}
	return mode
}

// CharacterBits returns how many bit times a port takes for one byte.
func (s lineSettings) CharacterBits() int {
	bits := 1 + 8 + s.StopBits.Or(1)
	if s.PortMode().Parity != serial.NoParity {
		bits++
	}
	return bits
}

func (a Address) checkLine(bool) error {
	config := a.Framing()
	for _, p := range a.query {
		r, _ := a.ruleFor(p.name)
		if kinds := r.framings; kinds != nil && r.where.applies(a) && !slices.Contains(kinds, config.Kind) {
			return fmt.Errorf("%s belongs to framing=%s", p.name, strings.ReplaceAll(strings.Trim(fmt.Sprint(kinds), "[]"), " ", " or "))
		}
	}
	switch {
	case a.Datagrams && a.Framed():
		return errors.New("framing is for serial ports, TCP and bare files, but a datagram needs none")
	case a.Name == File && a.Framed() && !a.bareByName():
		return errors.New("framing needs a bare file, not fio_ or a capture: choose another name, or format=raw")
	case a.Flow.Value == FlowXonXoff && !config.HidesXonXoff():
		return fmt.Errorf("flowctrl=xonxoff takes the bytes 11 and 13 (hexadecimal) out of the stream, and with these settings "+
			"framing=%s cannot hide them: use framing=hdlc-async with both in its sendmap, as by default, or flowctrl=rtscts", config.Kind)
	case a.Flow.Or(FlowNone) != FlowNone && !hasFlowControl:
		return fmt.Errorf("flow control is %w on this system, only on Linux", ErrUnsupported)
	default:
		return config.Validate()
	}
}

// bareByName reports whether neither format= nor the file's name asks for another format.
func (a Address) bareByName() bool {
	explicit := slices.ContainsFunc(a.query, func(p parameter) bool { return p.name == "format" })
	named := slices.Contains([]string{".fio", ".pcap", ".pcapng"}, strings.ToLower(filepath.Ext(a.Target)))
	return a.Format.Value == FormatRaw && (explicit || !named)
}

// The serial library has no flow control, so it is set by termios, on Linux only.
const hasFlowControl = runtime.GOOS == "linux"
