package rehearsal

import (
	"fmt"
	"time"

	"github.com/dcp/dcp/internal/relay"
	"github.com/dcp/dcp/internal/sim"
	"github.com/dcp/dcp/internal/soak/report"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/mdi"
)

const (
	// tolerance allows for the wander of the site's clock.
	tolerance = 10 * ms
	// longestPause is how long before the end of the day the last frame may have left.
	longestPause = 10 * time.Second
)

// A modulator follows the run of the frames that leave a site. Its clock is right.
type modulator struct {
	report.Scenario
	job  *relay.Job
	dawn time.Time
	last mdi.Frame
	// overdue means that the last frame came too late for the air.
	overdue bool
}

// watch returns what the modulator saw until the multiplexers ended.
func watch(r *sim.Record, job *relay.Job) report.Scenario {
	m := modulator{job: job, dawn: r.Dawn()}
	m.Pass()
	var last sim.Departure
	for _, d := range sim.Only(r.Departures, func(d sim.Departure) bool { return d.At < r.Ending }) {
		m.take(d)
		last = d
	}
	switch pause := r.Ending - last.At; {
	case m.Frames == 0:
		m.Missed = int(pause / r.Period)
		m.broke("no frame went out")
	case pause > longestPause:
		m.Missed += int(pause / r.Period)
		m.broke("the output ended at " + second(last.At))
	case m.Frames == m.Fillers+m.Standby:
		m.Fail("no frame of the feed went out")
	case last.Frame != nil && last.Frame.Mute:
		m.Fail("dead audio stayed on air")
	}
	return m.Scenario
}

func second(t sim.Moment) string { return fmt.Sprintf("%.1f s", t.Seconds()) }

func (m *modulator) broke(reason string) {
	m.Breaks++
	m.Fail(reason)
}

func (m *modulator) take(d sim.Departure) {
	packet, _ := af.Parse(d.Bytes) // what is no frame breaks the run
	frame, _ := mdi.Inspect(packet.Payload)
	switch {
	case frame.Mark == mdi.MarkFiller:
		m.Fillers++
	case frame.Mark == mdi.MarkStandby:
		m.Standby++
	case d.Frame != nil && d.Frame.Source.Intruder:
		m.Fail("the intruder went on air at " + second(d.At))
	}
	if m.Frames > 0 {
		m.checkRun(frame, d.At)
	}
	m.checkTime(frame, d.At)
	m.Frames++
	m.last = frame
}

// checkRun wants counter, phase and timestamp to rise by one frame.
func (m *modulator) checkRun(frame mdi.Frame, at sim.Moment) {
	if frame.Cycle == 0 || m.last.Cycle == 0 {
		m.broke("a packet was no frame at " + second(at))
		return
	}
	step := frame.Time.Sub(m.last.Time)
	switch places := int(step.Round(frame.Period) / frame.Period); {
	case places < 1:
		m.Repeated++
		m.broke("a time on air came again at " + second(at))
	case places > 1:
		m.Missed += places - 1
		m.broke("frames were missing at " + second(at))
	case frame.Counter != (m.last.Counter+1)%frame.CounterModulus || frame.Phase != (m.last.Phase+1)%frame.Cycle:
		m.broke("the frame counter jumped at " + second(at))
	case step != frame.Period:
		m.broke("the timestamps jumped at " + second(at))
	}
}

// checkTime calls a frame late after its release or its time on air. The latter breaks the run.
func (m *modulator) checkTime(frame mdi.Frame, at sim.Moment) {
	onAir := frame.Time.Sub(m.dawn)
	due := onAir
	if m.job.Release != nil {
		due += *m.job.Release - m.job.Shift
	}
	if at-tolerance > min(due, onAir) {
		m.Late++
	}
	overdue := at-tolerance > onAir
	if overdue && !m.overdue {
		m.broke("frames left after their time on air at " + second(at))
	}
	m.overdue = overdue
}
