package site

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/sim"
	"github.com/dcp/dcp/internal/testenv"
)

// standbyFiles has a standby programme for each system that the grid takes.
var standbyFiles = map[sim.System]string{sim.DAB: "", sim.DRM: "", sim.DRMPlus: ""}

// standbyLength is a whole loop of every system.
const standbyLength = 120

// writeStandbyFiles records frames without an id.
func writeStandbyFiles(folder string) {
	for system := range standbyFiles {
		s := &sim.Scenario{System: system, Stamped: true}
		var recording []byte
		for n := range int64(standbyLength) {
			at := time.Duration(n) * system.Period
			recording = append(recording, s.Encode(&sim.Frame{Run: &sim.Run{Source: &sim.Multiplexer{}}, Count: n, Seq: uint16(n), Slot: at, Stamp: at})...)
		}
		standbyFiles[system] = filepath.Join(folder, system.Name+".af")
		must(0, os.WriteFile(standbyFiles[system], recording, 0o600))
	}
}

var standbyOnly = flag.Bool("standby", false, "have TestGridDays draw only days with a standby programme")

func TestGridDays(t *testing.T) { sweep(t, drawGrid, testenv.Size[uint64](30, 100)) }

// drawGrid draws a day under --grid, mostly with --standby. Its multiplexers know nothing of each other.
func drawGrid(seed uint64, more int) *sim.Scenario {
	// The standby programme has a frame for each slot of a blackout, so a long one costs too much.
	const longestDay = 3 * time.Minute
	for d := (dice{rand.New(rand.NewPCG(seed, 1))}); ; {
		s := drawSetting(d)
		if _, fits := standbyFiles[s.System]; !fits || !s.Stamped || !s.Release && d.chance(70) {
			continue
		}
		s.Seed, s.Grid, s.Standby = seed, true, s.Release && !d.chance(10)
		if *standbyOnly && !s.Standby {
			continue
		}
		for i, m := range s.Multiplexers {
			if i > 0 && d.chance(70) {
				m.FirstCount = d.Int64N(1 << 20)
				m.Starts += d.between(0, 2*s.Period)
			}
			if d.chance(40) {
				s.Befall(sim.Event{
					Kind: sim.Restart, Of: m.Name, At: m.Starts + d.between(2*time.Second, 10*time.Second),
					Lasts: oneOf(d, 0, 100*ms, time.Second, 3*time.Second), By: d.between(0, s.Period), FromZero: true,
				})
			}
		}
		if s.Standby && s.Mode != sim.Switching {
			s.Hold = oneOf(d, 0, time.Second, 2*time.Second)
		}
		drawFaults(d, s, more)
		drawOptions(d, s)
		s.Fill = oneOf(d, s.Fill, 3, 10, 50)
		if !s.Has(sim.SiteStop) && s.Mode != sim.Switching {
			s.Ending += s.HoldTime() + s.Settling()
		}
		if s.Ending <= longestDay {
			return s
		}
	}
}

// A slotOut is a packet that has left a site under the grid.
type slotOut struct {
	sim.Departure
	sim.Place
	slot int64
	// isStandby is false for a filler and a real frame.
	isStandby bool
}

func (x slotOut) String() string {
	switch {
	case x.isStandby:
		return fmt.Sprintf("standby at %s", sim.Clock(x.Stamp))
	case x.Frame == nil:
		return fmt.Sprintf("a filler at %s", sim.Clock(x.Stamp))
	}
	return fmt.Sprintf("%v at %s", x.Frame, sim.Clock(x.Stamp))
}
