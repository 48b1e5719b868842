package pft_test

import (
	"testing"
	"time"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/pft"
)

// The remains of an old packet and a part of a new one with the same Pseq have a
// right CRC once in 65,536 times. These tests play that one time, by cutting a
// valid packet in two.
func TestSpliceWithARightCRCIsRefused(t *testing.T) {
	packet, withFEC := exact(1, true)
	withoutFEC := cut(pft.Config{MTU: 38}, 9, packet)
	var otherParity []pft.Fragment
	for _, f := range withFEC {
		otherParity = append(otherParity, spoiled(f, 16, 17, 18, 19, 20, 21, 22, 23))
	}
	for name, c := range map[string]struct {
		early, late []pft.Fragment
		lateInput   int
		restart     bool
		delivered   bool
	}{
		"late fragments":                  {withFEC[:2], withFEC[2:4], 0, false, true},
		"late fragments without FEC":      {withoutFEC[:2], withoutFEC[2:], 0, false, true},
		"late fragments on another input": {withFEC[:2], withFEC[2:4], 1, false, true},
		"the parity objects":              {otherParity[:3], otherParity[3:], 0, false, false},
		"a restart, and no spare parity":  {withFEC[:2], withFEC[2:4], 0, true, false},
		"a restart, and no FEC":           {withoutFEC[:2], withoutFEC[2:], 0, true, false},
		"a restart, and another input":    {withFEC[:2], withFEC[2:4], 1, true, false},
		"a conflict":                      {withFEC[:3], []pft.Fragment{spoiled(withFEC[0], 0), withFEC[3]}, 0, false, false},
	} {
		t.Run(name, func(t *testing.T) {
			rng, l := testenv.Rand(2), newLink(pft.ReassemblerConfig{})
			want := [][]byte{newPacket(rng, 8, 50), newPacket(rng, 8, 50)}
			l.sendOn(c.lateInput, cut(pft.Config{}, 8, want[0])...)
			l.send(c.early...)
			l.pass(5 * time.Second)
			pseq := uint16(10)
			if c.restart {
				pseq = 8
			}
			l.sendOn(c.lateInput, cut(pft.Config{}, pseq, want[1])...)
			l.sendOn(c.lateInput, c.late...)
			l.end()
			if c.delivered {
				want = append(want, packet)
			}
			l.expect(t, "at the end", want...)
		})
	}
}
