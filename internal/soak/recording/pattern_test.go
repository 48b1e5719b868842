package recording

import (
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/fio"
	"github.com/dcp/dcp/pkg/pft"
	"github.com/dcp/dcp/pkg/transport"
)

func fragment(pseq uint16, index, count int) transport.Unit {
	wire, _ := pft.Fragment{Header: pft.Header{Pseq: pseq, Index: index, Count: count}}.Append(nil)
	return transport.Unit{Bytes: wire, Time: time.Unix(1e9, 0).Add(time.Duration(pseq+2) * 30 * time.Millisecond)}
}

func trace(units ...transport.Unit) (Pattern, string) {
	var t tracer
	for _, unit := range units {
		t.add(unit)
	}
	var marks strings.Builder
	p := t.pattern()
	for _, lost := range p.Lost {
		marks.WriteString(map[bool]string{false: ".", true: "x"}[lost])
	}
	return p, marks.String()
}

func TestPatternFromGaps(t *testing.T) {
	f := func(pseq uint16, index int) transport.Unit { return fragment(pseq, index, 3) }
	p, marks := trace(f(65534, 1), f(65533, 2), f(65535, 0), f(65534, 2), f(65535, 2), f(65535, 2), transport.Unit{Bytes: []byte("noise")}, f(1, 1))
	if marks != "...x.xxxx." || p.Spacing != 10*time.Millisecond {
		t.Errorf("across the wrap: %s every %v", marks, p.Spacing)
	}
	if _, marks := trace(f(100, 2), f(20000, 0), f(20000, 2), f(19900, 0)); marks != "..x.." {
		t.Errorf("with restarts: %s", marks)
	}
	bare := func(seq uint16) transport.Unit {
		return transport.Unit{Bytes: testenv.Must(af.New(seq, nil).Append(nil))}
	}
	if p, marks := trace(bare(7), bare(10), bare(8)); marks != "..x." || p.Spacing != 0 {
		t.Errorf("bare packets: %s every %v", marks, p.Spacing)
	}
}

func TestAFileThatMayHaveBeenRepairedGetsAWarning(t *testing.T) {
	whole := func(seq uint16) []byte { return testenv.Must(af.New(seq, nil).Append(nil)) }
	piece := func(pseq uint16, index int) []byte { return fragment(pseq, index, 2).Bytes }
	for want, units := range map[string][][]byte{
		"whole packets": {whole(1), whole(2), whole(4)},
		"shows no loss": {piece(1, 0), piece(1, 1), piece(2, 0), piece(2, 1)},
		"":              {piece(1, 0), piece(2, 0), piece(2, 1)},
	} {
		var file []byte
		for _, unit := range units {
			file = testenv.Must(fio.Record{Unit: unit}.Append(file))
		}
		var log strings.Builder
		testenv.Must(ReadPattern(t.Context(), testenv.File(t, "link.fio", file), slog.New(slog.NewTextHandler(&log, nil))))
		if got := log.String(); !strings.Contains(got, want) || strings.Contains(got, "cannot show what the link lost") != (want != "") {
			t.Errorf("%q, want %q", got, want)
		}
	}
}

func FuzzTracer(f *testing.F) {
	f.Add([]byte{0, 1, 0, 3, 0, 9, 2, 3, 255, 0, 1, 2, 0, 5, 4, 5})
	f.Fuzz(func(t *testing.T, script []byte) {
		units := []transport.Unit{fragment(0, 0, 1)}
		for ; len(script) >= 4 && len(units) < 100; script = script[4:] {
			units = append(units, fragment(uint16(script[0])<<8|uint16(script[1]), int(script[2]%8), int(script[3]%8)))
		}
		if _, marks := trace(units...); marks[0] != '.' || strings.Count(marks, ".") > len(units) {
			t.Fatal(marks)
		}
	})
}
