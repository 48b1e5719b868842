// Package fault names the causes by which bad input is counted.
package fault

import (
	"errors"

	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/pft"
)

// A Cause is a key in the report, so its spelling never changes.
type Cause string

// The causes. docs/report.md describes each.
const (
	NotDCP     Cause = "not_dcp"
	Truncated  Cause = "truncated"
	AFCRC      Cause = "af_crc"
	AFRevision Cause = "af_revision"
	HeaderCRC  Cause = "header_crc"
	BadHeader  Cause = "bad_header"
	BadLength  Cause = "bad_length"
	TooLarge   Cause = "too_large"
	Filtered   Cause = "filtered"
	NotAllowed Cause = "not_allowed"
	Profile    Cause = "profile"
	BadRecord  Cause = "bad_record"
	TooDeep    Cause = "too_deep"
	OtherFlow  Cause = "other_flow"
)

// The verdicts of the line codecs, besides Truncated and BadLength, and a good
// HDLC frame that is not for this link. docs/serial.md describes each.
const (
	Abort        Cause = "abort"
	TooLong      Cause = "too_long"
	Short        Cause = "short"
	Unaligned    Cause = "unaligned"
	BadCheck     Cause = "bad_check"
	BadFraming   Cause = "bad_framing"
	BadParity    Cause = "bad_parity"
	BadStart     Cause = "bad_start"
	BadEnd       Cause = "bad_end"
	BadRow       Cause = "bad_row"
	BadDiagonal  Cause = "bad_diagonal"
	OtherStation Cause = "other_station"
)

// The refusals of a receiver that checks signatures. docs/security.md describes each.
const (
	Unsigned     Cause = "unsigned"
	UnknownKey   Cause = "unknown_key"
	OtherFeed    Cause = "other_feed"
	BadSignature Cause = "bad_signature"
	Stale        Cause = "stale"
)

// TrustCauses lists them.
var TrustCauses = []Cause{Unsigned, UnknownKey, OtherFeed, BadSignature, Stale}

// Untrusted returns how many packets the inputs have refused for their signatures.
func Untrusted(inputs ...map[string]uint64) (n uint64) {
	for _, faults := range inputs {
		for _, cause := range TrustCauses {
			n += faults[string(cause)]
		}
	}
	return n
}

// Damage to what carries DCP. docs/carriers.md describes each.
const (
	TSSync       Cause = "ts_sync"
	TSError      Cause = "ts_error"
	TSContinuity Cause = "ts_continuity"
	Scrambled    Cause = "scrambled"
	BadSection   Cause = "bad_section"
	BadBaseband  Cause = "bad_baseband"
	BadGSE       Cause = "bad_gse"
	BadETI       Cause = "bad_eti"
	TCPGap       Cause = "tcp_gap"
	SnapLength   Cause = "snap_length"
	LinkType     Cause = "link_type"
)

// LineCauses are those that only a serial port or a line codec gives.
var LineCauses = []Cause{Abort, TooLong, Short, Unaligned, BadCheck, BadFraming, BadParity, BadStart, BadEnd, BadRow, BadDiagonal, OtherStation}

var descriptions = map[Cause]string{
	NotDCP:     "bytes that are not DCP",
	Truncated:  "a packet, fragment or record that is cut short",
	AFCRC:      "an AF packet with a bad CRC",
	AFRevision: "an AF header whose revision is not 1.x",
	HeaderCRC:  "a PFT header with a bad CRC",
	BadHeader:  "a PFT header with impossible values",
	BadLength:  "a length that runs over the packets behind it or does not fit its frame",
	TooLarge:   "a packet past the size limit (--max-packet)",
	Filtered:   "a fragment whose PFT addresses do not match saddr and daddr",
	NotAllowed: "a peer that allow=, source= or the source port shuts out",
	Profile:    "a PFT fragment, which profile C does not read",
	BadRecord:  "a damaged record",
	TooDeep:    "TAG items nested past the limit",
	OtherFlow:  "a datagram of another DCP flow",

	Unsigned:     "a packet without a signature",
	UnknownKey:   "a packet signed with a key that is not trusted",
	OtherFeed:    "a packet signed for another feed name",
	BadSignature: "a packet whose signature is wrong",
	Stale:        "a packet signed too long ago, or by a clock that is far off",

	TSSync:       "bytes between transport packets",
	TSError:      "a transport packet that the demodulator could not correct",
	TSContinuity: "a gap in a PID's transport packets",
	Scrambled:    "scrambled data",
	BadSection:   "an MPE section with a wrong CRC or length",
	BadBaseband:  "a damaged or cut baseband frame",
	BadGSE:       "a GSE datagram with a missing or damaged fragment",
	BadETI:       "an ETI frame with a wrong CRC or length",
	TCPGap:       "a gap in a captured TCP stream",
	SnapLength:   "a frame cut by the capture's snap length",
	LinkType:     "a frame of an unknown link type",

	Abort:        "an HDLC frame that was aborted",
	TooLong:      "a line frame past the size limit",
	Short:        "an HDLC frame that is too short",
	Unaligned:    "an HDLC frame that is not whole octets",
	BadCheck:     "a line frame with a wrong check sequence",
	BadFraming:   "an HDLC frame with a wrong stop or parity bit",
	BadParity:    "a character with a wrong parity or stop bit",
	BadStart:     "a line frame with a wrong start character",
	BadEnd:       "a line frame with a wrong end character",
	BadRow:       "a block with a wrong row check",
	BadDiagonal:  "a block with a wrong diagonal check",
	OtherStation: "an HDLC frame whose address and control differ from station= and control=",
}

// Error describes the cause as the object of a sentence.
func (c Cause) Error() string { return descriptions[c] }

var codecErrors = []struct {
	err   error
	cause Cause
}{
	{af.ErrShort, Truncated}, {pft.ErrShort, Truncated},
	{af.ErrCRC, AFCRC}, {af.ErrRevision, AFRevision},
	{pft.ErrCRC, HeaderCRC}, {pft.ErrHeader, BadHeader},
	{af.ErrTooLarge, TooLarge}, {pft.ErrTooLarge, TooLarge},
}

// Of returns the cause behind an error of the codecs, or the Cause that it wraps.
func Of(err error) Cause {
	for _, known := range codecErrors {
		if errors.Is(err, known.err) {
			return known.cause
		}
	}
	if cause, ok := errors.AsType[Cause](err); ok {
		return cause
	}
	return NotDCP
}
