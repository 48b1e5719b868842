package site

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/testenv"
)

// standbyFiles has a standby programme for each system that the grid takes.
var standbyFiles = map[system]string{dab: "", drm: "", drmPlus: ""}

// standbyLength is a whole loop of every system.
const standbyLength = 120

// writeStandbyFiles records frames without an id.
func writeStandbyFiles(folder string) {
	for system := range standbyFiles {
		s := &scenario{system: system, stamped: true}
		var recording []byte
		for n := range int64(standbyLength) {
			at := time.Duration(n) * system.period
			recording = append(recording, s.encode(&frame{run: &run{source: &multiplexer{}}, count: n, seq: uint16(n), slot: at, stamp: at})...)
		}
		standbyFiles[system] = filepath.Join(folder, system.name+".af")
		must(0, os.WriteFile(standbyFiles[system], recording, 0o600))
	}
}

var standbyOnly = flag.Bool("standby", false, "have TestGridSweep draw only days with a standby programme")

func TestGridSweep(t *testing.T) { sweep(t, drawGrid, testenv.Size[uint64](30, 100)) }

// drawGrid draws a day under --grid, mostly with --standby. Its multiplexers know nothing of each other.
func drawGrid(seed uint64, more int) *scenario {
	// The standby programme has a frame for each slot of a blackout, so a long one costs too much.
	const longestDay = 3 * time.Minute
	for d := (dice{rand.New(rand.NewPCG(seed, 1))}); ; {
		s := drawSetting(d)
		if _, fits := standbyFiles[s.system]; !fits || !s.stamped || !s.release && d.chance(70) {
			continue
		}
		s.seed, s.grid, s.standby = seed, true, s.release && !d.chance(10)
		if *standbyOnly && !s.standby {
			continue
		}
		for i, m := range s.multiplexers {
			if i > 0 && d.chance(70) {
				m.firstCount = d.Int64N(1 << 20)
				m.starts += d.between(0, 2*s.period)
			}
			if d.chance(40) {
				s.befall(event{
					kind: restart, of: m.name, at: m.starts + d.between(2*time.Second, 10*time.Second),
					lasts: oneOf(d, 0, 100*ms, time.Second, 3*time.Second), by: d.between(0, s.period), fromZero: true,
				})
			}
		}
		if s.standby && s.mode != switching {
			s.hold = oneOf(d, 0, time.Second, 2*time.Second)
		}
		drawFaults(d, s, more)
		drawOptions(d, s)
		s.fill = oneOf(d, s.fill, 3, 10, 50)
		if !s.has(siteStop) && s.mode != switching {
			s.ending += s.holdTime() + s.settling()
		}
		if s.ending <= longestDay {
			return s
		}
	}
}

// A slotOut is a packet that has left a site under the grid.
type slotOut struct {
	departure
	place
	slot int64
	// isStandby is false for a filler and a real frame.
	isStandby bool
}

func (x slotOut) String() string {
	switch {
	case x.isStandby:
		return fmt.Sprintf("standby at %s", clock(x.stamp))
	case x.frame == nil:
		return fmt.Sprintf("a filler at %s", clock(x.stamp))
	}
	return fmt.Sprintf("%v at %s", x.frame, clock(x.stamp))
}
