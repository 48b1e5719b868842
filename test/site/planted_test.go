package site

import (
	"encoding/json"
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

var planting = flag.Bool("plant", false, "plant each fault in the receiver, and see that the long tests catch it")

// plantedFaults has, for each fault, a file in internal/receive, a piece of it, and what replaces that.
var plantedFaults = map[string][3]string{
	"clock steps are ignored":           {"release/release.go", "s.shown += step", "if s.shown == 0 { s.shown += step }"},
	"a leap second is a step":           {"release/release.go", "case s.isLeap(step, wall):", "case false:"},
	"a new offset is taken at once":     {"release/release.go", "step := elapsed / glideShare", "step := elapsed * 1000"},
	"frames leave 20 ms early":          {"release/release.go", "return stamp + s.Offset - s.skew, true", "return stamp + s.Offset - s.skew - 20e6, true"},
	"a delay is cut short":              {"playout/timing.go", "return p.beat + b.Schedule.Delay,", "return p.beat + b.Schedule.Delay/2,"},
	"a wild stamp is believed":          {"playout/stamps.go", "if agreeing+1 >= proofFrames || isBack {", "if true || isBack {"},
	"a gap is given up early":           {"playout/timing.go", "f.Ready+max(b.Wait-f.Held, 0))", "f.Ready+b.Wait/8)"},
	"late frames are not dropped":       {"playout/pruning.go", "case f.late && b.Schedule.DropLate &&", "case false &&"},
	"a spare repeats the last place":    {"playout/distance.go", "return distance{byStamp, byAirTime, offset}", "return distance{byStamp + 2, byAirTime, offset}"},
	"a frame follows its filler":        {"playout/pruning.go", "d.places <= int64(b.fillers) && !f.aside:", "false:"},
	"a spare fills no gap":              {"playout/cursor.go", "case o.basis != byNumber || !b.On.Loss ||", "case true ||"},
	"a preroll counts as loss":          {"playout/pruning.go", "case b.isBeforeStart(f):", "case false:"},
	"loss at a restart is not counted":  {"playout/missed.go", "return b.missedByTime(o)", "return 0"},
	"one filler too many":               {"playout/filler.go", "b.fillers >= b.Fill ||", "b.fillers > b.Fill ||"},
	"no hold between switches":          {"playout/policy.go", "return cmp.Or(p.Hold, DefaultHold)", "return cmp.Or(p.Hold, DefaultHold) / 1000"},
	"a return ignores the super frame":  {"playout/planning.go", "int64(max(p.cycle, 1))) != 0:", "1) != 0:"},
	"lasting loss moves no switch":      {"playout/selector.go", "case b.On.Loss && places != 1 &&", "case false &&"},
	"a forced input is never left":      {"playout/selector.go", ">= forcedSilence &&", ">= never &&"},
	"an old stray is let through":       {"playout/succession.go", "if t.stage == unproved && (b.urgency", "if false && (b.urgency"},
	"the feed never reclaims its input": {"playout/succession.go", "return !t.rival && t.rank.before(current.rank)", "return false"},
	"a replay shuts the feed out":       {"playout/succession.go", "return t.signer != 0 && other.age-t.age > signedApart", "return false && other.age-t.age > signedApart"},
	"copies are not known":              {"seen/packets.go", "return e.tag, true", "return e.tag, false"},
	"a repair is conceded late":         {"engine/wait.go", "return due - dueSoon", "return due + 10*dueSoon"},
	"kernel times are ignored":          {"engine/sender.go", "if max(u.Age, u.Held) < 5*time.Millisecond {", "if true {"},
}

// TestPlantedFaults builds the simulation once for each fault, which takes some minutes.
func TestPlantedFaults(t *testing.T) {
	longTests := func(t *testing.T, flags ...string) string {
		t.Helper()
		test := func(folder, long string) string {
			args := append([]string{"test", folder, "-vet=off", "-failfast", "-timeout=5m", "-skip", "Planted"}, flags...)
			run := exec.CommandContext(t.Context(), "go", args...)
			run.Env = append(os.Environ(), "DCP_LONG_TESTS="+long)
			output, _ := run.CombinedOutput()
			return string(output)
		}
		if output := test(".", "true"); strings.Contains(output, "FAIL") {
			return output
		}
		// No simulated link holds a repair back for proof, and the oracle allows for a frozen site's delay.
		return test("../../internal/receive/engine", "false")
	}
	if *planting {
		if output := longTests(t); strings.Contains(output, "FAIL") {
			t.Fatalf("the tests fail without a fault, so they prove nothing:\n%s", output)
		}
	}
	for name, fault := range plantedFaults {
		t.Run(name, func(t *testing.T) {
			path := must(filepath.Abs(filepath.Join("../../internal/receive", fault[0])))
			source := string(must(os.ReadFile(path)))
			if strings.Count(source, fault[1]) != 1 {
				t.Fatalf("%s does not have %q once", fault[0], fault[1])
			}
			if !*planting {
				return
			}
			faulty, overlay := filepath.Join(t.TempDir(), "faulty.go"), filepath.Join(t.TempDir(), "overlay.json")
			must(0, os.WriteFile(faulty, []byte(strings.Replace(source, fault[1], fault[2], 1)), 0o600))
			must(0, os.WriteFile(overlay, must(json.Marshal(map[string]any{"Replace": map[string]string{path: faulty}})), 0o600))
			if output := longTests(t, "-overlay", overlay); !strings.Contains(output, "--- FAIL") {
				t.Fatalf("it was not caught:\n%s", output)
			}
		})
	}
}
