package gen

import (
	"testing"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/af"
)

func packet(seed, n uint64, size int) af.Packet {
	return af.New(uint16(n), testenv.Must(TestPacket(seed, n, size).Append(nil)))
}

func TestVerifierNoticesEveryWrongByte(t *testing.T) {
	for _, size := range []int{MinMarkedSize + 8, 101} {
		var v Verifier
		p := packet(1, 2, size)
		for i := range p.Payload {
			p.Payload[i] ^= 0x10
			v.Check(p)
			p.Payload[i] ^= 0x10
		}
		if !v.Check(p) || v.Counts != (Counts{Right: 1, Wrong: uint64(len(p.Payload)), Runs: 1}) {
			t.Errorf("size %d: %+v", size, v.Counts)
		}
	}
}

func TestVerifierFollowsOrderAndRestarts(t *testing.T) {
	var v Verifier
	for _, p := range []af.Packet{
		packet(1, 5, 100), packet(1, 8, 100), packet(1, 8, 100), packet(1, 7, 100), packet(1, 9, MinMarkedSize-1), packet(1, 10, 100),
		packet(2, 0, 100), packet(2, 1, MinMarkedSize),
	} {
		v.Check(p)
	}
	if v.Counts != (Counts{Right: 7, Wrong: 1, Misordered: 2, Missing: 2, Runs: 2}) {
		t.Errorf("%+v", v.Counts)
	}
}

func FuzzVerifier(f *testing.F) {
	f.Add(packet(1, 2, 100).Payload)
	f.Fuzz(func(t *testing.T, payload []byte) {
		var v Verifier
		right := v.Check(af.New(0, payload))
		if again := v.Check(af.New(0, payload)); again || right != (v.Misordered == 1) {
			t.Fatalf("%+v", v.Counts)
		}
	})
}
