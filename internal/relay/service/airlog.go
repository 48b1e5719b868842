package service

import (
	"cmp"
	"strings"
	"time"

	"github.com/dcp/dcp/internal/handover"
	"github.com/dcp/dcp/internal/monitor/airlog"
	"github.com/dcp/dcp/internal/monitor/alarm"
	"github.com/dcp/dcp/internal/monitor/report"
	"github.com/dcp/dcp/internal/relay"
	"github.com/dcp/dcp/pkg/dcp"
)

// An airBook is where a stream tells what it puts on air. The zero value keeps nothing.
type airBook struct {
	book   *airlog.Book
	stream string
}

func (p *process) bookOf(stream string) (b airBook) {
	if p.airLog != nil {
		b.stream = cmp.Or(stream, report.Unnamed)
		b.book = p.airLog.Book(b.stream)
	}
	return b
}

// begin returns the Aired of a run.
func (b airBook) begin(j *relay.Job) func(dcp.Packet) {
	if b.book == nil || !j.Watched() && len(j.Inputs) > 0 {
		return nil
	}
	b.book.Begin(j.Switch)
	if place, found := handover.Recall[airlog.Place]("air log of " + b.stream); found {
		b.book.Resume(place)
	}
	return func(p dcp.Packet) { b.book.Add(&p) }
}

func (b airBook) await() {
	if b.book != nil {
		b.book.Await()
	}
}

func (b airBook) end(why string) {
	if b.book != nil {
		b.book.End(why)
	}
}

func (b airBook) note(e airlog.Event) {
	if b.book != nil {
		e.Time = time.Now()
		b.book.Note(e)
	}
}

func (b airBook) order(text string) { b.note(airlog.Event{Kind: airlog.Ordered, Text: text}) }

func (p *process) logAlarm(stream string, change alarm.Change) {
	e := airlog.Event{Kind: airlog.Raised, Alarm: change.Kind, Text: change.Text}
	if !change.Raised {
		e.Kind, e.Text = airlog.Cleared, "after "+time.Since(change.Since).Round(time.Second).String()
	}
	if change.Subject != "" {
		e.Text = strings.TrimSpace(e.Text + " (" + change.Subject + ")")
	}
	p.bookOf(stream).note(e)
}

// endOtherLogs is for the streams that have left the config file while the relay was down.
func (s *Service) endOtherLogs() {
	var names []string
	for _, st := range s.current() {
		names = append(names, st.name)
	}
	if s.airLog != nil {
		s.airLog.EndOthers(names)
	}
}

func (p *process) airLogErr() error {
	if p.airLog == nil {
		return nil
	}
	return p.airLog.Err()
}

// closeAirLog comes after the last packet.
func (p *process) closeAirLog() {
	if p.airLog == nil {
		return
	}
	if err := p.airLog.Close(); err != nil {
		p.log.Error("the end of the air log is not kept: " + err.Error())
	}
	if handover.Leaving() {
		for stream, place := range p.airLog.Places() {
			handover.Note("air log of "+stream, place)
		}
	}
}
