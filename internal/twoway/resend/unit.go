package resend

import (
	"hash/crc32"

	"github.com/dcp/dcp/internal/arith/rs"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/pft"
)

// seqOffset is where SEQ stands in an AF packet.
const seqOffset = 6

// A unit is a fragment, or a bare AF packet seen as the only fragment of itself
// with SEQ for its Pseq.
type unit struct{ pft.Fragment }

func parseUnit(datagram []byte) (unit, bool) {
	if f, err := pft.Parse(datagram); err == nil {
		return unit{f}, true
	}
	p, err := af.Parse(datagram)
	return unit{pft.Fragment{Header: pft.Header{Pseq: p.Seq, Count: 1}, Payload: datagram}}, err == nil
}

// packetByte returns one of the first bytes of the AF packet, if the unit has it.
func (u unit) packetByte(offset int) (byte, bool) {
	index := 0
	if u.FEC {
		index, offset = offset%u.Count, offset/u.Count
	}
	if u.Index != index || offset >= len(u.Payload) {
		return 0, false
	}
	return u.Payload[offset], true
}

// unitSums are checksums of a packet's first units, or 0 for those not seen. They
// tell a copy from a packet of a new run that has the same number.
type unitSums [8]uint32

// note reports whether another unit has come in this one's place before.
func (m *unitSums) note(u unit) (differs bool) {
	if u.Index >= len(m) {
		return false
	}
	earlier := m[u.Index]
	m[u.Index] = crc32.ChecksumIEEE(u.Payload) | 1
	return earlier != 0 && earlier != m[u.Index]
}

// A geometry is how a packet was cut.
type geometry struct {
	count, size int
	k           int // the data bytes of a codeword, or 0 without FEC
}

func (u unit) geometry() geometry { return geometry{u.Count, max(len(u.Payload), 1), int(u.K)} }

// needed returns fragments that, with those at hand, leave each codeword spareParity
// more bytes of parity than it has erasures. It changes have.
func (g geometry) needed(have []bool, spareParity int) (indexes []int) {
	missing := make([]bool, len(have))
	for i := range have {
		missing[i] = !have[i]
		have[i] = have[i] || g.k == 0
	}
	word := g.k + rs.ParitySize
	for start := 0; g.k > 0 && start+word <= g.count*g.size; start += word {
		excess := spareParity - rs.ParitySize
		for j := start; j < start+word; j++ {
			if !have[j%g.count] {
				excess++
			}
		}
		for j := start; excess > 0; j++ {
			if !have[j%g.count] {
				have[j%g.count] = true
				excess -= (start + word - j + g.count - 1) / g.count
			}
		}
	}
	for i := range have {
		if missing[i] && have[i] {
			indexes = append(indexes, i)
		}
	}
	return indexes
}
