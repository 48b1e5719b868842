// Package profiles has the profiles and the implementation parameters of
// ETSI TS 102 821 annex D.
package profiles

import (
	"fmt"
	"strings"
)

// A Profile is a subset of the protocol. The zero value is A.
type Profile uint8

const (
	// A is everything: AF, and PFT with addresses, fragmentation and FEC.
	A Profile = iota
	// B has no FEC, but reads FEC-coded packets whose fragments all arrive.
	B
	// C is AF only.
	C
)

// Parse reads a profile's letter, in either case.
func Parse(letter string) (Profile, error) {
	for p := A; p <= C; p++ {
		if strings.EqualFold(strings.TrimSpace(letter), p.String()) {
			return p, nil
		}
	}
	return A, fmt.Errorf("%q is not a profile: use A, B or C", letter)
}

// String returns the profile's letter.
func (p Profile) String() string { return string(rune('A' + p)) }

// PFT reports whether the profile sends and reads PFT fragments.
func (p Profile) PFT() bool { return p <= B }

// FEC reports whether the profile sends parity and repairs with it.
func (p Profile) FEC() bool { return p == A }

// Parameters are the limits of an implementation (clause D.2). Those of PFT are
// zero in a profile without it.
type Parameters struct {
	// AFRevision is the AF revision that is read. Revision 1.0 is written.
	AFRevision string
	// AFMaxLen is the largest AF payload in bytes.
	AFMaxLen int
	// PFTMaxLen is the largest fragment payload in bytes.
	PFTMaxLen int
	// PFTMaxFragCnt is the most fragments in one AF packet.
	PFTMaxFragCnt int
	// PFTMaxAFFragCache is the most AF packets in reassembly at once.
	PFTMaxAFFragCache int
}

// Parameters returns the limits of this implementation when its largest AF
// packet, header and CRC included, is set to maxPacket bytes.
func (p Profile) Parameters(maxPacket int) Parameters {
	const afOverhead = 12
	limits := Parameters{AFRevision: "1.x", AFMaxLen: maxPacket - afOverhead}
	if p.PFT() {
		limits.PFTMaxLen = 1<<14 - 1
		limits.PFTMaxFragCnt = min(maxPacket, 1<<20)
		limits.PFTMaxAFFragCache = 1 << 14
	}
	return limits
}

// String lists the parameters under the standard's names, one to a line.
func (p Parameters) String() string {
	return fmt.Sprintf("AFRevision %s\nAFMaxLen %d\nPFTMaxLen %d\nPFTMaxFragCnt %d\nPFTMaxAFFragCache %d",
		p.AFRevision, p.AFMaxLen, p.PFTMaxLen, p.PFTMaxFragCnt, p.PFTMaxAFFragCache)
}
