package unwrap

import (
	"slices"
	"testing"

	"github.com/dcp/dcp/internal/gen"
	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/internal/link/endpoint"
	"github.com/dcp/dcp/internal/testenv"
)

// BenchmarkPlainDatagrams is what recognising carriers adds to a batch of 32 datagrams.
func BenchmarkPlainDatagrams(b *testing.B) {
	units := slices.Repeat([]endpoint.Unit{{Bytes: testenv.Must(gen.Wrap(0, gen.TestPacket(1, 0, 700)))}}, 32)
	unwrap := datagramUnwrapper(endpoint.NewInputEnv(address.Address{}, endpoint.InputSettings{}))
	b.ReportAllocs()
	for b.Loop() {
		if len(unwrap(units)) != len(units) {
			b.Fatal("datagrams are missing")
		}
	}
}
