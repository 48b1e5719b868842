package dcp_test

import (
	"errors"
	"io"
	"testing"
	"testing/synctest"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/mdi"
)

func TestSwitchOnUnfit(t *testing.T) {
	const all = dcp.SwitchOnSilence | dcp.SwitchOnLate | dcp.SwitchOnLoss | dcp.SwitchOnUnfit
	for _, c := range []struct {
		on          dcp.SwitchCauses
		main, spare string
		switches    uint64
	}{
		{all, "rule03-fac-crc", "good-tone", 1},
		{all, "rule06-no-sdc", "good-tone", 1},
		{0, "rule03-fac-crc", "good-tone", 0},
		{all, "rule03-fac-crc", "rule08-sdc-crc", 0},
		{all, "rule21-audio-borders", "good-tone", 0},
		{all, "rule17-tist-jump", "good-tone", 0},
	} {
		main, spare := testenv.Vector(t, "drm/"+c.main+".fio"), testenv.Vector(t, "drm/"+c.spare+".fio")
		synctest.Test(t, func(t *testing.T) {
			r := newReceiver(t, dcp.ReceiverConfig{Sources: dcp.Sources{Switch: true, SwitchOn: c.on}}, main, spare)
			for n := uint64(0); ; n++ {
				p, err := r.Receive(t.Context())
				if errors.Is(err, io.EOF) && n >= 30 {
					break
				}
				testenv.Check(t, err)
				counter, _ := p.Find("dlfc")
				fac, _ := p.Find("fac_")
				sdc, _ := p.Find("sdc_")
				_, damage := mdi.ParseFAC(fac)
				faulty := damage != nil || n%3 == 0 && sdc.Bits == 0
				if got, _ := counter.Uint(); got != n || c.switches > 0 && n > 15 && faulty {
					t.Fatalf("%+v: packet %d is frame %d, faulty: %v", c, n, got, faulty)
				}
			}
			if got := r.Stats().Switches; got != c.switches {
				t.Errorf("%+v: %d switches", c, got)
			}
		})
	}
}
