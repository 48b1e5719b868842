package hub

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/dcp/dcp/internal/cli/console"
	"github.com/dcp/dcp/internal/format/signature"
	"github.com/dcp/dcp/internal/monitor/bearer"
	"github.com/dcp/dcp/internal/monitor/report"
	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/mdi"
)

const callTimeout = 5 * time.Second

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Prints collects the fingerprints of one stream. It is safe for concurrent use.
type Prints struct {
	mu   sync.Mutex
	runs []run
}

// Add takes a packet that has gone out, as it was before any shift. Only a frame for a
// transmitter counts, and only its payload without the signature.
func (p *Prints) Add(packet *dcp.Packet) {
	frame, isFrame := packet.Frame()
	if !isFrame || frame.Protocol == mdi.ProtocolRSCI || frame.Period <= 0 || frame.Time.IsZero() && frame.CounterModulus == 0 {
		return
	}
	on, position := scale{frame.Period, !frame.Time.IsZero()}, int64(frame.Counter)
	if on.Stamped {
		position = frame.Time.UnixNano() / int64(frame.Period)
	}
	items, padding := packet.Payload, []byte(nil)
	if signed, found := signature.Find(packet.Packet); found {
		items, padding = signed.Items, signed.Padding
	}
	p.add(on, position, crc32.Update(crc32.Checksum(items, castagnoli), castagnoli, padding))
}

// add leaves out what one message has no room for.
func (p *Prints) add(on scale, position int64, sum uint32) {
	p.mu.Lock()
	defer p.mu.Unlock()
	last := len(p.runs) - 1
	if last < 0 || p.runs[last].scale != on || p.runs[last].First+p.runs[last].frames() != position {
		if len(p.runs) == maxRuns {
			return
		}
		p.runs = append(p.runs, run{scale: on, First: position})
		last++
	}
	if r := &p.runs[last]; r.frames() < window {
		r.Sums = binary.BigEndian.AppendUint32(r.Sums, sum)
	}
}

func (p *Prints) take() (runs []run) {
	p.mu.Lock()
	defer p.mu.Unlock()
	runs, p.runs = p.runs, nil
	return runs
}

// A Site reports to a hub.
type Site struct {
	name, url, tokenPath string
	instance             string
	client               http.Client

	mu     sync.Mutex
	prints map[string]*Prints
}

// NewSite takes a name from ParseName and a URL from ParseURL.
func NewSite(name, url, tokenPath string) *Site {
	s := &Site{name: name, url: url, tokenPath: tokenPath, instance: rand.Text(), prints: map[string]*Prints{}}
	s.client.Timeout = callTimeout
	s.client.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	return s
}

// Prints returns those of a stream.
func (s *Site) Prints(stream string) *Prints {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.prints[stream] == nil {
		s.prints[stream] = &Prints{}
	}
	return s.prints[stream]
}

// Run reports until ctx ends, and tells how that fares. Once it has worked, a hub that only
// restarts is no failure.
func (s *Site) Run(ctx context.Context, sample func() report.Process, fares func(error)) {
	const failuresToTell = 4
	failures := failuresToTell
	for pause := time.Second; ; {
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return
		}
		began := time.Now()
		err := s.call(ctx, s.messageOf(sample()))
		pause = reportEvery - time.Since(began)
		failures++
		if err == nil {
			failures = 0
		}
		if err == nil || failures >= failuresToTell && ctx.Err() == nil {
			fares(err)
		}
	}
}

// byGravity has the states of a stream, of which the first that occurs is the site's.
var byGravity = []report.State{report.Failed, report.Silent, report.Starting, report.Running, report.Finished}

func (s *Site) messageOf(process report.Process) message {
	m := message{Site: report.Site{Name: s.name, State: report.Finished}, Instance: s.instance}
	for _, stream := range process.Each() {
		name := cmp.Or(stream.Name, report.Unnamed)
		if i := slices.Index(byGravity, stream.State); i >= 0 && i < slices.Index(byGravity, m.State) {
			m.State = stream.State
		}
		if r := stream.Release; r != nil && r.Timed > 0 && stream.State == report.Running && (m.Margin == nil || r.MarginNow < *m.Margin) {
			m.Margin = &r.MarginNow
		}
		for _, a := range stream.Alarms {
			a.Subject, a.Text = cut(a.Subject, maxText), cut(a.Text, maxText)
			m.Alarms = append(m.Alarms, report.SiteAlarm{Alarm: a, Stream: name})
		}
		if runs := s.Prints(stream.Name).take(); runs != nil {
			m.Feeds = append(m.Feeds, sent{name, idOf(stream), runs})
		}
	}
	slices.SortStableFunc(m.Alarms, func(a, b report.SiteAlarm) int { return cmp.Compare(a.Severity, b.Severity) })
	m.Alarms = m.Alarms[:min(len(m.Alarms), maxAlarms)]
	return m
}

func idOf(stream report.Stream) string {
	switch c := stream.Content; {
	case c != nil && c.EnsembleID != "":
		return "ensemble " + c.EnsembleID
	case c != nil && len(c.Services) > 0:
		return "service " + c.Services[0].ID
	default:
		return ""
	}
}

// encode gives up fingerprints rather than the report, if they are too many.
func (m message) encode() ([]byte, error) {
	body, err := json.Marshal(m)
	if len(body) > maxBody && len(m.Feeds) > 0 {
		m.Feeds = m.Feeds[:len(m.Feeds)/2]
		return m.encode()
	}
	return body, err
}

// call reads the token each time, so that it can be replaced while the streams run.
func (s *Site) call(ctx context.Context, m message) error {
	token, tokenErr := bearer.ReadToken(s.tokenPath)
	body, err := m.encode()
	if err := cmp.Or(tokenErr, err); err != nil {
		return err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, s.url+Path, bytes.NewReader(body))
	if err != nil {
		return err
	}
	request.Header.Set("Content-Type", "application/json")
	request.Header.Set("Authorization", "Bearer "+token)
	response, err := s.client.Do(request)
	if err != nil {
		return fmt.Errorf("%s: %w", request.URL.Host, errors.Unwrap(err))
	}
	defer func() { _ = response.Body.Close() }() // it has been read
	answer, _ := io.ReadAll(io.LimitReader(response.Body, maxText))
	switch response.StatusCode {
	case http.StatusNoContent:
		return nil
	case http.StatusNotFound, http.StatusMethodNotAllowed:
		if path := strings.TrimSuffix(request.URL.EscapedPath(), Path); path != "" {
			return fmt.Errorf("%s has no hub at the path %s: correct the path in --hub, or give the hub --hub-token", request.URL.Host, path)
		}
		return fmt.Errorf("%s is no hub: it needs --hub-token", request.URL.Host)
	default:
		return fmt.Errorf("%s answers with the status %d: %s", request.URL.Host, response.StatusCode, console.OneLine(strings.TrimSpace(string(answer))))
	}
}
