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

var descriptions = map[Cause]string{
	NotDCP:     "bytes that are not DCP",
	Truncated:  "a packet, fragment or record that is cut short",
	AFCRC:      "an AF packet with a bad CRC",
	AFRevision: "an AF header whose revision is not 1.x",
	HeaderCRC:  "a PFT header with a bad CRC",
	BadHeader:  "a PFT header with impossible values",
	BadLength:  "a length that runs over the packets behind it",
	TooLarge:   "a packet past the size limit (--max-packet)",
	Filtered:   "a fragment whose PFT addresses do not match saddr and daddr",
	NotAllowed: "a peer that allow=, source= or the source port shuts out",
	Profile:    "a PFT fragment, which profile C does not read",
	BadRecord:  "a damaged record",
	TooDeep:    "TAG items nested past the limit",
	OtherFlow:  "a datagram of another DCP flow (choose with port=)",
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
