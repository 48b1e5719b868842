package relay

import (
	"fmt"
	"log/slog"
	"time"

	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/internal/send/spread"
	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/mdi"
	"github.com/dcp/dcp/pkg/pft"
	"github.com/dcp/dcp/pkg/transport"
)

// An announcer logs each output's packet rate, overhead and delay, as soon as
// the stream shows them: at once for MDI and EDI, else within a second.
type announcer struct {
	log     *slog.Logger
	outputs []transport.Address

	done           bool
	packets, bytes int
	first          time.Time
	period         time.Duration
	// outages has what was stated for each output, and size the last size looked at.
	outages []time.Duration
	size    int
}

func (a *announcer) observe(p dcp.Packet) {
	if a.done {
		a.revise(len(p.Bytes))
		return
	}
	if a.packets == 0 {
		a.first = p.Time
	} else {
		a.period = p.Time.Sub(a.first) / time.Duration(a.packets)
	}
	a.packets++
	a.bytes += len(p.Bytes)
	const enoughPackets = 100
	if frame, known := mdi.Inspect(p.Payload); known {
		a.period = frame.Period
		a.announce()
	} else if a.packets == enoughPackets || p.Time.Sub(a.first) >= time.Second {
		a.announce()
	}
}

func (a *announcer) announce() {
	if a.done || a.packets == 0 {
		return
	}
	a.done = true
	for _, output := range a.outputs {
		a.log.Info(describeCost(output, a.bytes/a.packets, a.period), "output", output.String())
		a.outages = append(a.outages, predict(output, a.bytes/a.packets, a.period).Outage)
	}
}

// revise speaks again if packets of another size survive less than was stated.
func (a *announcer) revise(size int) {
	if size == a.size {
		return
	}
	a.size = size
	for i, output := range a.outputs {
		if a.outages[i] == 0 {
			continue
		}
		if outage := predict(output, size, a.period).Outage; outage < a.outages[i] {
			a.outages[i] = outage
			a.log.Info(describeCost(output, size, a.period), "output", output.String())
		}
	}
}

// describeCost counts DCP's own bytes, not those of IP or of a file's records.
func describeCost(output transport.Address, size int, period time.Duration) string {
	layout, text := pft.Layout{Count: 1, TotalSize: size}, "bare AF"
	config, fragments := output.Fragmenting()
	if fragments {
		var err error
		layout, err = config.Layout(size)
		if err != nil {
			return err.Error()
		}
		text = fmt.Sprintf("%d fragments of %d bytes each", layout.Count, layout.FragmentSize)
	}
	text = fmt.Sprintf("packets of %d bytes as %s, overhead %.1f%%", size, text, 100*float64(layout.TotalSize-size)/float64(size))
	if period <= 0 {
		return text + describeSpread(output, size, 0)
	}
	rate := float64(time.Second) / float64(period)
	text += fmt.Sprintf(", %.2f packets/s", rate)
	if fragments {
		text += fmt.Sprintf(", %.1f fragments/s", rate*float64(layout.Count))
	}
	return text + ", " + bitRate(rate*float64(layout.TotalSize)) + describeSpread(output, size, period)
}

func predict(output transport.Address, size int, period time.Duration) spread.Effect {
	config, _ := output.Fragmenting()
	// A packet that cannot be cut survives nothing, and describeCost says why.
	effect, _ := spread.Predict(config, size, period, spread.Setting{Time: address.Of(output).Spread(period)})
	return effect
}

func describeSpread(output transport.Address, size int, period time.Duration) string {
	if output.Kind() != transport.UDP {
		return ""
	}
	effect := predict(output, size, period)
	// The outage is a promise, so it is rounded down.
	const precision = 100 * time.Microsecond
	text := fmt.Sprintf(", added delay %v", effect.Delay.Round(precision))
	switch {
	case effect.Delay == 0:
		return text
	case effect.Fragments == 0:
		return text + ", survives no outage (set fec=1 or more)"
	default:
		return text + fmt.Sprintf(", survives an outage of %v", effect.Outage.Truncate(min(precision, effect.Outage)))
	}
}

func bitRate(bytesPerSecond float64) string {
	if bits := 8 * bytesPerSecond; bits < 1e6 {
		return fmt.Sprintf("%.1f kbit/s", bits/1e3)
	}
	return fmt.Sprintf("%.2f Mbit/s", 8*bytesPerSecond/1e6)
}
