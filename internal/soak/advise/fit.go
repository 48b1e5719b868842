package advise

import (
	"fmt"
	"math"
	"strconv"
	"time"

	"github.com/dcp/dcp/internal/soak/report"
	"github.com/dcp/dcp/test/netem"
)

// An event that n trials have not shown is rarer than ruleOfThree/n, with 95% confidence.
const ruleOfThree = 3

// fit returns a model of a real link's losses, and what to tell of it. Bursts that
// random loss cannot explain become outages in time: on a real link, more
// datagrams do not make a fade end sooner.
func fit(lost []bool, spacing time.Duration) (netem.Config, string) {
	bursts, losses := map[int]int{}, 0
	for i, length := 0, 0; i <= len(lost); i++ {
		if i < len(lost) && lost[i] {
			length++
		} else if length > 0 {
			bursts[length]++
			losses, length = losses+length, 0
		}
	}
	total := float64(len(lost))
	if losses == 0 {
		return netem.Config{Loss: rounded(min(ruleOfThree/total, 1))},
			fmt.Sprintf("The capture lost none of its %d datagrams, so the model is the most loss that it leaves likely (95%% confidence).", len(lost))
	}
	note := fmt.Sprintf("The model is fitted to %d losses in %d datagrams. It knows nothing of rarer faults.", losses, len(lost))
	share := float64(losses) / total
	shortest := unexplained(bursts, total, share)
	if shortest == 0 {
		return netem.Config{Loss: rounded(share)}, note
	}
	var outages, inOutages float64
	for length, count := range bursts {
		if length >= shortest {
			outages, inOutages = outages+float64(count), inOutages+float64(length*count)
		}
	}
	between := func(datagrams float64) time.Duration {
		return max(time.Duration(rounded(datagrams/outages*float64(spacing))), time.Microsecond)
	}
	outage := netem.Outage{Length: between(inOutages), Every: between(total), Random: true}
	outage.Every = max(outage.Every, outage.Length+time.Millisecond)
	return netem.Config{Loss: rounded((float64(losses) - inOutages) / (total - inOutages)), Outages: []netem.Outage{outage}}, note
}

// unexplained returns the shortest length from which on bursts are mostly too many
// for random loss of that share, or 0 if there is none.
func unexplained(bursts map[int]int, total, share float64) int {
	for shortest := 2; ; shortest++ {
		seen := 0.0
		for length, count := range bursts {
			if length >= shortest {
				seen += float64(count)
			}
		}
		if seen == 0 {
			return 0
		}
		expected := total * (1 - share) * math.Pow(share, float64(shortest))
		// This is Chernoff's bound on a Poisson count, at one chance in a thousand.
		if seen > 2*expected && seen*math.Log(seen/expected)-seen+expected > math.Log(1000) {
			return shortest
		}
	}
}

func rounded(x float64) float64 {
	x, _ = strconv.ParseFloat(report.Round(x), 64) // it has just been written
	return x
}
