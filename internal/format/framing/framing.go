// Package framing puts DCP units, which are AF packets and PFT fragments, into
// the frames of a line code and takes them out again. It does no I/O.
//
// An HDLC frame holds one unit. The other codes have short frames, so a unit is
// cut into pieces, and each unit starts a new frame.
//
// No standard puts DCP into these codes, so these are choices:
//
//   - A frame that starts with a DCP header while a unit is unfinished is data, unless the pieces
//     so far do not fit, or the header is that of a later fragment of the packet or of one of the
//     next four packets. Then it starts a new unit.
//   - Each packet gets a new HDLC flag. With dnp3, DCP bytes also fill the control and address fields.
//   - The iterative code carries Base64, from STX to ETB, or to ETX for a unit's last piece.
//   - After an error, FT1.1 searches for a length octet with a DCP header behind it.
//
// Two kinds of loss get no verdict. A wrong bit in the first two bytes of a synchronous HDLC frame
// can make them look like an idle line. And of FT frames in a row whose headers are damaged, only
// the first is sure to be counted.
package framing

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/dcp/dcp/legacy/hdlc"
	"github.com/dcp/dcp/legacy/iec"
	"github.com/dcp/dcp/legacy/iterative"
)

// A Kind is a value of framing=.
type Kind string

// The kinds. None is units back to back.
const (
	None      Kind = "none"
	HDLC      Kind = "hdlc"
	HDLCAsync Kind = "hdlc-async"
	FT11      Kind = "ft1.1"
	FT12      Kind = "ft1.2"
	FT2       Kind = "ft2"
	FT3       Kind = "ft3"
	Iterative Kind = "iterative"
)

// Kinds lists them all.
var Kinds = []Kind{None, HDLC, HDLCAsync, FT11, FT12, FT2, FT3, Iterative}

const (
	// MinPiece has room for any DCP header.
	MinPiece = 32
	// MaxHeader leaves no more user octets in an FT header than the smallest unit has.
	MaxHeader = 13

	// Base64 turns a multiple of three octets into text without padding.
	defaultTextPiece = 192
	maxTextPiece     = 3 * 1024
)

// A Config is a framing and its options, of which only those of its Kind count.
type Config struct {
	Kind Kind

	FCS hdlc.FCS
	// Station and Control are the address and control fields of an HDLC frame.
	Station, Control    string
	SendMap, ReceiveMap hdlc.Map

	// Piece is the most DCP bytes in a frame, or 0 for the default.
	Piece int
	// Header and Start are those of FT2 and FT3, or 0 for the default.
	Header int
	Start  uint16
	DNP3   bool

	Text iterative.Code
}

// Default returns the options that a kind has unless others are given.
func Default(kind Kind) Config {
	return Config{Kind: kind, FCS: hdlc.FCS16, Station: "\xFF", Control: "\x03", SendMap: hdlc.AllControls}
}

// IsHDLC reports whether a frame holds one whole unit.
func (c Config) IsHDLC() bool { return c.Kind == HDLC || c.Kind == HDLCAsync }

// IsIEC reports whether [Config.Link] applies.
func (c Config) IsIEC() bool { return slices.Contains([]Kind{FT11, FT12, FT2, FT3}, c.Kind) }

// HasParity reports whether the code counts on the port for a parity bit.
func (c Config) HasParity() bool { return c.Kind == FT11 || c.Kind == FT12 }

// Link returns the settings of an IEC format.
func (c Config) Link() iec.Link {
	link := iec.Link{Format: map[Kind]iec.Format{FT11: iec.FT11, FT12: iec.FT12, FT2: iec.FT2, FT3: iec.FT3}[c.Kind], Header: c.Header}
	if c.DNP3 {
		link.Format = iec.DNP3
	}
	link.Starts = [2]uint16{c.Start, c.Start}
	return link
}

// IdleBits returns the bit times of idle line that a receiver needs after a bad frame
// (IEC 60870-5-1 clause 6.2.4), on a port that takes characterBits for an octet.
func (c Config) IdleBits(characterBits int) int {
	switch {
	case !c.IsIEC():
		return 0
	case c.HasParity():
		return c.Link().IdleBits()
	default:
		return c.Link().IdleBits() / 8 * characterBits
	}
}

// PieceLimits returns the fewest and the most DCP bytes in a frame of an IEC
// format or the iterative code.
func (c Config) PieceLimits() (fewest, most int) {
	if c.Kind == Iterative {
		return 1, cmp.Or(c.Piece, defaultTextPiece) / 3 * 3
	}
	fewest, most = c.Link().Limits()
	return fewest, cmp.Or(c.Piece, most)
}

// Validate reports why the options do not go together.
func (c Config) Validate() error {
	most := maxTextPiece
	switch {
	case c.IsHDLC():
		layout := hdlc.Layout{Addressing: hdlc.ECMAAddress, ExtendedControl: len(c.Control) == 2}
		if len(c.Station) == 1 {
			layout.Addressing = hdlc.BasicAddress
		}
		if _, err := layout.Append(nil, hdlc.Fields{Address: []byte(c.Station), Control: []byte(c.Control)}); err != nil {
			return errors.New("control is one or two octets, and in a station of several octets the last alone is odd")
		}
		return c.FCS.Validate()
	case c.DNP3 && (c.Header != 0 || c.Start != 0):
		return errors.New("dnp3 fixes the header and the start character")
	case c.IsIEC():
		if err := c.Link().Validate(); err != nil {
			return err
		}
		_, most = c.Link().Limits()
	}
	if c.Piece != 0 && (c.Piece < MinPiece || c.Piece > most) {
		return fmt.Errorf("framesize is %d to %d with framing=%s, not %d", MinPiece, most, c.Kind, c.Piece)
	}
	return c.Text.Validate()
}

// HidesXonXoff reports whether the line never holds the octets 11 and 13.
func (c Config) HidesXonXoff() bool {
	return c.Kind == HDLCAsync && c.SendMap&hdlc.XonXoff == hdlc.XonXoff || c.Kind == Iterative && c.Text.Sets == 1
}

// hdlcLink has room for units of so many bytes.
func (c Config) hdlcLink(maxUnit int) hdlc.Link {
	return hdlc.Link{FCS: c.FCS, MaxFrame: len(c.Station) + len(c.Control) + maxUnit}
}
