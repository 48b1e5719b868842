package iec_test

import (
	"fmt"
	"math"
	"testing"

	"github.com/dcp/dcp/legacy/iec"
)

func near(got, want, tolerance float64) bool { return math.Abs(got/want-1) <= tolerance }

func printed(f iec.Figures) string { return fmt.Sprintf("%.3e %.4f", f.Residual, f.Efficiency) }

func TestAnnexB(t *testing.T) {
	for _, row := range []struct {
		link iec.Link
		user int
		want string // at 1e-4 and at 1e-3
	}{
		{iec.Link{}, 0, "3.597e-07 0.7265 3.568e-05 0.7193"},
		{iec.Link{Format: iec.FT12, Fixed: 1}, 1, "1.793e-15 0.1810 1.729e-11 0.1740"},
		{iec.Link{Format: iec.FT12, Fixed: 15}, 15, "2.118e-13 0.5942 1.779e-09 0.4971"},
		{iec.Link{Format: iec.FT12}, 255, "4.411e-11 0.5332 3.340e-08 0.0402"},
		{iec.Link{Format: iec.FT2, Fixed: 1}, 1, "1.419e-15 0.3325 1.394e-11 0.3254"},
		{iec.Link{Format: iec.FT2, Fixed: 15}, 15, "8.423e-12 0.8704 7.482e-08 0.7701"},
		{iec.Link{Format: iec.FT3, Fixed: 1}, 1, "4.094e-24 0.1992 3.970e-18 0.1922"},
		{iec.Link{Format: iec.FT3, Fixed: 15}, 15, "2.363e-19 0.7776 2.073e-13 0.6781"},
		{iec.Link{Format: iec.FT3, Fixed: 16}, 16, "3.349e-19 0.7873 2.916e-13 0.6817"},
	} {
		at := func(p float64) string {
			if row.user == 0 {
				return printed(iec.Unsupervised(p).Character())
			}
			return printed(row.link.Figures(iec.Unsupervised(p), row.user))
		}
		if got := at(1e-4) + " " + at(1e-3); got != row.want {
			t.Errorf("%+v: got %s, want %s", row.link, got, row.want)
		}
	}
}

func TestAnnexA(t *testing.T) {
	for tolerance, want := range map[float64]string{
		0.5: "1.000e-04 0.999900 8.423e-12 0.8704",
		0.4: "3.031e-06 0.998145 5.637e-18 0.6854",
		0.3: "5.128e-08 0.980423 4.339e-26 0.0600",
	} {
		c := iec.Supervised(1e-4, tolerance)
		if got := fmt.Sprintf("%.3e %.6f %s", c.Wrong, c.Right, printed(iec.Link{Format: iec.FT2, Fixed: 15}.Figures(c, 15))); got != want {
			t.Errorf("%g: got %s, want %s", tolerance, got, want)
		}
	}
}

func TestFramesOfSeveralBlocks(t *testing.T) {
	const p = 1e-2 // high enough for the annex's own difference to hold in float64
	c := iec.Unsupervised(p)
	right := math.Pow(1-p, 11)
	want := math.Pow(c.Character().Residual+right, 5) - math.Pow(right, 5)
	if got := (iec.Link{Format: iec.FT11}).Figures(c, 4); !near(got.Residual, want, 1e-9) {
		t.Errorf("got %g, want %g", got.Residual, want)
	}
	for _, link := range links {
		_, most := link.Limits()
		var line iec.Bits
		frame, _ := link.Append(nil, make([]byte, most))
		line.Append(link.Format, frame)
		if link.Figures(c, most).Bits != line.Len {
			t.Errorf("%+v: %d bits, but %d are sent", link, link.Figures(c, most).Bits, line.Len)
		}
	}
}

func TestClasses(t *testing.T) {
	for format, want := range map[iec.Format]iec.Class{iec.FT11: iec.I1, iec.FT12: iec.I2, iec.FT2: iec.I2, iec.FT3: iec.I2, iec.DNP3: iec.I2} {
		if got := format.Class(); got != want {
			t.Errorf("%s is of class %s, want %s", format, got, want)
		}
	}
	strong := func(p float64) float64 { return p * 1e-12 }
	if iec.Classify(4, strong) != iec.I3 || iec.Classify(2, strong) != iec.I1 || iec.Classify(1, strong) != iec.NoClass {
		t.Error("the distance does not decide between I3, I1 and none")
	}
	if got := (iec.Figures{Bits: 100, Residual: 1e-6}).MeanSeconds(1200); !near(got, 8.33e4, 1e-3) {
		t.Errorf("class I1 errs every %g s", got)
	}
}
