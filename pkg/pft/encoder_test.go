package pft_test

import (
	"bytes"
	"errors"
	"testing"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/pft"
)

var (
	workedPacket = testenv.Hex("4146 0000001a 1234 90 54 2a707472 00000040 444d4449 0000 0000 74657374 0000000c abc0 5b5d")
	workedPlain  = testenv.Hex(`
		5046 0007 000000 000003 400d 0001 ffff b56a  41460000001a123490542a7074
		5046 0007 000001 000003 400d 0001 ffff da2f  7200000040444d444900000000
		5046 0007 000002 000003 400c 0001 ffff c1b1  746573740000000cabc05b5d`)
	workedFEC = testenv.Hex(`
		5046 0007 000000 000004 8016 26 00 4e66  4100907400440073005beaa4584abeb1e40942e04033
		5046 0007 000001 000004 8016 26 00 09b5  461a5472404900740c5d07dde17c9a09502a8226f3d4
		5046 0007 000002 000004 8016 26 00 c1c0  00122a0044007400abc0422c1f3022d41bff7d6bf100
		5046 0007 000003 000004 8016 26 00 8613  003470004d006500c043201487a2975ef290c22b9b00`)
)

func TestWorkedExamples(t *testing.T) {
	for config, want := range map[pft.Config][]byte{
		{MTU: 32, Address: pft.Address{Present: true, Source: 1, Dest: pft.Broadcast}}: workedPlain,
		{FEC: 2}: workedFEC,
	} {
		got, layout, err := (&pft.Encoder{Config: config}).Append(nil, 7, workedPacket)
		if err != nil || !bytes.Equal(got, want) || layout.TotalSize != len(want) {
			t.Errorf("%+v: %x, %+v, %v", config, got, layout, err)
		}
	}
}

func TestSameFragmentsAsOtherSenders(t *testing.T) {
	addressed := pft.Address{Present: true, Source: 7, Dest: 6}
	for _, c := range []struct {
		fragments, packets string
		config             pft.Config
	}{
		{"dream/dream-raw-single.pft", "dream/dream.expected.af", pft.Config{}},
		{"odr/small-tcp-fec0.pft", "odr/small.af", pft.Config{}},
		{"dream/bbc-raw-addr.pft", "dream/bbc.expected.af", pft.Config{MTU: 500, Address: addressed}},
		// ODR-DabMux divides by m+1, so its fec=2 is the standard's fec=3.
		{"odr/small-tcp-fec2.pft", "odr/small.af", pft.Config{FEC: 3}},
	} {
		want := testenv.ReadVector(t, c.fragments)
		encoder, pseq := pft.Encoder{Config: c.config}, parseAll(want)[0].Pseq
		var got []byte
		for rest := testenv.ReadVector(t, c.packets); len(rest) > 0; pseq++ {
			size := testenv.Must(af.Parse(rest)).Size()
			got, _, _ = encoder.Append(got, pseq, rest[:size])
			rest = rest[size:]
		}
		if !bytes.Equal(got, want) {
			t.Errorf("%s: our fragments differ", c.fragments)
		}
	}
}

func TestLayout(t *testing.T) {
	for _, c := range []struct {
		config                    pft.Config
		size, count, fragmentSize int
	}{
		{pft.Config{FEC: 5}, 1233, 29, 16 + 53},
		{pft.Config{FEC: 1, MTU: 1472}, 400_000, 339, 16 + 1455},
		{pft.Config{FEC: pft.SinglePacketFEC}, 1000, 1, 16 + 5*248},
		{pft.Config{FEC: pft.SinglePacketFEC, MTU: 700}, 1000, 2, 16 + 620},
		{pft.Config{MTU: 100_000}, 16_371, 2, 14 + 8186},
		{pft.Config{Address: pft.Address{Present: true}, FEC: 1}, 20, 2, 20 + 34},
	} {
		if l := testenv.Must(c.config.Layout(c.size)); l.Count != c.count || l.FragmentSize != c.fragmentSize {
			t.Errorf("%+v, %d bytes: %+v", c.config, c.size, l)
		}
	}
	for _, config := range []pft.Config{{FEC: 10}, {FEC: -2}, {MTU: 14}, {MTU: -1}, {MTU: 16, FEC: 1}} {
		if _, err := config.Layout(100); !errors.Is(err, pft.ErrConfig) {
			t.Errorf("%+v: %v", config, err)
		}
	}
}

// For every length and strength, even the m fragments that hold most of one
// codeword hold no more than 48 of its bytes.
func TestNoChoiceOfMFragmentsExceedsTheParity(t *testing.T) {
	for m := 1; m <= 9; m++ {
		for size := 20; size <= 8192; size++ {
			count := testenv.Must(pft.Config{FEC: pft.FEC(m), MTU: 1400}.Layout(size)).Count
			words := (size + 206) / 207
			wordSize := (size+words-1)/words + 48
			if worst := m*(wordSize/count) + min(m, wordSize%count); worst > 48 {
				t.Fatalf("m=%d, %d bytes: %d erasures", m, size, worst)
			}
		}
	}
}

func TestFilter(t *testing.T) {
	filter := pft.Filter{BySource: true, Source: 0, ByDest: true, Dest: 6}
	for address, want := range map[pft.Address]bool{
		{}:                                  true,
		{Present: true, Source: 0, Dest: 6}: true,
		{Present: true, Source: pft.Broadcast, Dest: 6}: true,
		{Present: true, Source: 0, Dest: pft.Broadcast}: true,
		{Present: true, Source: 1, Dest: 6}:             false,
		{Present: true, Source: 0, Dest: 0}:             false,
		{Present: true, Source: pft.Broadcast, Dest: 5}: false,
	} {
		if filter.Accepts(address) != want || !(pft.Filter{}).Accepts(address) {
			t.Errorf("%+v: want %v", address, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(workedPlain)
	f.Add(workedFEC)
	f.Fuzz(func(t *testing.T, b []byte) {
		if fragment, err := pft.Parse(b); err == nil && !bytes.HasPrefix(b, testenv.Must(fragment.Append(nil))) {
			t.Fatalf("%+v does not write back as it was read", fragment)
		}
	})
}
