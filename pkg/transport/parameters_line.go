package transport

import (
	"encoding/hex"
	"errors"
	"fmt"
	"path/filepath"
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

type flowControl string

const (
	flowNone     flowControl = "none"
	flowXonXoff  flowControl = "xonxoff"
	flowHardware flowControl = "rtscts"
)

// lineSettings are the parameters of serial ports and line codecs.
type lineSettings struct {
	bitrate, stopBits optional[int]
	parity            optional[serial.Parity]
	flow              optional[flowControl]

	codec                     optional[framing.Kind]
	fcs                       optional[hdlc.FCS]
	station, control          optional[string]
	sendMap, receiveMap       optional[hdlc.Map]
	frameSize, ftHeader, sets optional[int]
	startChar                 optional[uint16]
	dnp3, oddCharacters       optional[bool]
}

var onStreams = on(TCP, Serial, File)

var lineRules = map[string]rule{
	"bitrate":  {on(Serial), func(s *settings, v string) error { return readInt(&s.bitrate, v, minBitrate, maxBitrate) }},
	"parity":   {on(Serial), func(s *settings, v string) error { return choose(&s.parity, v, parities) }},
	"stopbits": {on(Serial), func(s *settings, v string) error { return readInt(&s.stopBits, v, 1, 2) }},
	"flowctrl": {on(Serial), func(s *settings, v string) error { return choose(&s.flow, v, flowControls) }},

	// It is an error on UDP, where ignoring it would send something else than was asked for.
	"framing":    {onLinks, readFraming},
	"fcs":        {onStreams, readFCS},
	"station":    {onStreams, func(s *settings, v string) error { return readOctets(&s.station, v) }},
	"control":    {onStreams, func(s *settings, v string) error { return readOctets(&s.control, v) }},
	"sendmap":    {onStreams, func(s *settings, v string) error { return readHex(&s.sendMap, v, 32) }},
	"recvmap":    {onStreams, func(s *settings, v string) error { return readHex(&s.receiveMap, v, 32) }},
	"framesize":  {onStreams, func(s *settings, v string) error { return readInt(&s.frameSize, v, 1, 1<<20) }},
	"header":     {onStreams, func(s *settings, v string) error { return readInt(&s.ftHeader, v, 1, framing.MaxHeader) }},
	"startchar":  {onStreams, readStartChar},
	"dnp3":       {onStreams, func(s *settings, v string) error { return choose(&s.dnp3, v, booleans) }},
	"checks":     {onStreams, func(s *settings, v string) error { return readInt(&s.sets, v, 1, 3) }},
	"charparity": {onStreams, func(s *settings, v string) error { return choose(&s.oddCharacters, v, oddOrEven) }},
}

var (
	flowControls = map[string]flowControl{"none": flowNone, "xonxoff": flowXonXoff, "rtscts": flowHardware, "hw": flowHardware}
	parities     = map[string]serial.Parity{"none": serial.NoParity, "even": serial.EvenParity, "odd": serial.OddParity}
	oddOrEven    = map[string]bool{"odd": true, "even": false}
	// codecOptions gives the framings that each parameter belongs to.
	codecOptions = map[string][]framing.Kind{
		"fcs": {framing.HDLC, framing.HDLCAsync}, "station": {framing.HDLC, framing.HDLCAsync}, "control": {framing.HDLC, framing.HDLCAsync},
		"sendmap": {framing.HDLCAsync}, "recvmap": {framing.HDLCAsync},
		"framesize": {framing.FT11, framing.FT12, framing.FT2, framing.FT3, framing.Iterative},
		"header":    {framing.FT2, framing.FT3}, "startchar": {framing.FT2, framing.FT3}, "dnp3": {framing.FT3},
		"checks": {framing.Iterative}, "charparity": {framing.Iterative},
	}
)

func readFraming(s *settings, value string) error {
	kinds := map[string]framing.Kind{}
	for _, kind := range framing.Kinds {
		kinds[string(kind)] = kind
	}
	err := choose(&s.codec, value, kinds)
	if s.framed() && !s.format.set {
		s.format = some(formatRaw) // the only one that has frames
	}
	return err
}

func readFCS(s *settings, value string) error {
	if choose(&s.fcs, value, map[string]hdlc.FCS{"16": hdlc.FCS16, "32": hdlc.FCS32}) == nil {
		return nil
	}
	if readHex(&s.fcs, value, 64) != nil || s.fcs.value.Validate() != nil {
		return fmt.Errorf("%q is not 16, 32, or a generator of degree 8, 16, 24 or 32 in hexadecimal with its top term, such as 11021", value)
	}
	return nil
}

func readStartChar(s *settings, value string) error {
	err := readHex(&s.startChar, value, 16)
	if err == nil && s.startChar.value == 0 {
		err = errors.New("a start character cannot be 0")
	}
	return err
}

func readHex[T ~uint16 | ~uint32 | ~uint64](dst *optional[T], value string, bits int) error {
	n, err := strconv.ParseUint(strings.TrimPrefix(value, "0x"), 16, bits)
	if err != nil {
		err = fmt.Errorf("%q is not a number of up to %d hexadecimal digits", value, bits/4)
	}
	return store(dst)(T(n), err)
}

func readOctets(dst *optional[string], value string) error {
	const most = 8
	octets, err := hex.DecodeString(strings.TrimPrefix(value, "0x"))
	if err != nil || len(octets) == 0 || len(octets) > most {
		err = fmt.Errorf("%q is not 1 to %d octets of two hexadecimal digits each, such as 03", value, most)
	}
	return store(dst)(string(octets), err)
}

// framed reports whether there is a line codec.
func (s lineSettings) framed() bool { return s.codec.or(framing.None) != framing.None }

func (s lineSettings) framing() framing.Config {
	c := framing.Default(s.codec.or(framing.None))
	c.FCS, c.Station, c.Control = s.fcs.or(c.FCS), s.station.or(c.Station), s.control.or(c.Control)
	c.SendMap, c.ReceiveMap = s.sendMap.or(c.SendMap), s.receiveMap.value
	c.Piece, c.Header, c.Start, c.DNP3 = s.frameSize.value, s.ftHeader.value, s.startChar.value, s.dnp3.value
	c.Text.Sets, c.Text.Odd = s.sets.value, s.oddCharacters.value
	return c
}

func (s lineSettings) portMode() serial.Mode {
	mode := serial.Mode{BaudRate: s.bitrate.or(defaultBitrate), DataBits: 8, Parity: s.parity.or(serial.NoParity)}
	if s.framing().HasParity() {
		mode.Parity = s.parity.or(serial.EvenParity)
	}
	if s.stopBits.value == 2 {
		mode.StopBits = serial.TwoStopBits
	}
	return mode
}

// characterBits returns how many bit times a port takes for one byte.
func (s lineSettings) characterBits() int {
	bits := 1 + 8 + s.stopBits.or(1)
	if s.portMode().Parity != serial.NoParity {
		bits++
	}
	return bits
}

func (a Address) checkLine(bool) error {
	config := a.framing()
	for _, p := range a.query {
		if kinds, found := codecOptions[p.name]; found && onStreams(a) && !slices.Contains(kinds, config.Kind) {
			return fmt.Errorf("%s belongs to framing=%s", p.name, strings.ReplaceAll(strings.Trim(fmt.Sprint(kinds), "[]"), " ", " or "))
		}
	}
	switch {
	case a.kind == UDP && a.framed():
		return errors.New("framing is for serial ports, TCP and bare files, but a datagram needs none")
	case a.kind == File && a.framed() && !a.bareByName():
		return errors.New("framing needs a bare file, not fio_ or a capture: choose another name, or format=raw")
	case a.flow.value == flowXonXoff && !config.HidesXonXoff():
		return fmt.Errorf("flowctrl=xonxoff takes the bytes 11 and 13 (hexadecimal) out of the stream, and with these settings "+
			"framing=%s cannot hide them: use framing=hdlc-async with both in its sendmap, as by default, or flowctrl=rtscts", config.Kind)
	case a.flow.or(flowNone) != flowNone && !hasFlowControl:
		return fmt.Errorf("flow control is %w on this system, only on Linux", ErrUnsupported)
	default:
		return config.Validate()
	}
}

// bareByName reports whether neither format= nor the file's name asks for another format.
func (a Address) bareByName() bool {
	explicit := slices.ContainsFunc(a.query, func(p parameter) bool { return p.name == "format" })
	named := slices.Contains([]string{".fio", ".pcap", ".pcapng"}, strings.ToLower(filepath.Ext(a.target)))
	return a.format.value == formatRaw && (explicit || !named)
}
