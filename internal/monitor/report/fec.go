package report

import "encoding/json"

// Parity is the number of parity bytes in a codeword.
const Parity = 48

// FEC is how hard the Reed-Solomon code has had to work.
type FEC struct {
	// ParityUsed counts packets by the parity bytes that their worst codeword needed.
	ParityUsed [Parity + 1]uint64 `json:"-"`
}

// Headroom returns the share of the parity that the worst packet since before
// had to spare. It reports false if there was no packet with FEC.
func (f FEC) Headroom(before FEC) (share float64, known bool) {
	for used := Parity; used >= 0; used-- {
		if Growth(before.ParityUsed[used], f.ParityUsed[used]) > 0 {
			return float64(Parity-used) / Parity, true
		}
	}
	return 0, false
}

// MarshalJSON leaves out the many counts that are zero.
func (f FEC) MarshalJSON() ([]byte, error) {
	sparse := struct {
		ParityUsed    map[int]uint64 `json:"parity_used"`
		LeastHeadroom *float64       `json:"least_headroom,omitempty"`
	}{ParityUsed: map[int]uint64{}}
	for used, packets := range f.ParityUsed {
		if packets > 0 {
			sparse.ParityUsed[used] = packets
		}
	}
	if share, known := f.Headroom(FEC{}); known {
		sparse.LeastHeadroom = &share
	}
	return json.Marshal(sparse)
}
