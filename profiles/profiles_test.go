package profiles_test

import (
	"testing"
	"time"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/pft"
	"github.com/dcp/dcp/profiles"
)

var limits = profiles.A.Parameters(pft.DefaultMaxPacket)

func TestTheLargestPacketInTheMostFragmentsIsRead(t *testing.T) {
	packet := testenv.Must(af.New(0, make([]byte, limits.AFMaxLen)).Append(nil))
	r := pft.NewReassembler(pft.ReassemblerConfig{})
	for i := range packet {
		f := pft.Fragment{Header: pft.Header{Index: i, Count: limits.PFTMaxFragCnt}, Payload: packet[i : i+1]}
		testenv.Check(t, r.Push(time.Time{}, 0, f))
	}
	if got := r.Flush(nil); len(got) != 1 || limits.PFTMaxLen != pft.MaxPayload || limits.PFTMaxFragCnt != pft.MaxFragments {
		t.Fatalf("%d packets under %+v", len(got), limits)
	}
}

func TestTheStatedNumberOfPacketsCanBeInReassembly(t *testing.T) {
	packet := testenv.Must(af.New(0, make([]byte, 8)).Append(nil))
	r := pft.NewReassembler(pft.ReassemblerConfig{})
	for half := range 2 {
		for pseq := range limits.PFTMaxAFFragCache {
			f := pft.Fragment{Header: pft.Header{Pseq: uint16(pseq), Index: half, Count: 2}, Payload: packet[10*half:][:10]}
			testenv.Check(t, r.Push(time.Time{}, 0, f))
		}
	}
	if got := len(r.Flush(nil)); got != limits.PFTMaxAFFragCache {
		t.Fatalf("%d packets", got)
	}
}
