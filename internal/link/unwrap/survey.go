package unwrap

import (
	"fmt"
	"io"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/internal/format/capture"
	"github.com/dcp/dcp/internal/format/carrier"
	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/internal/link/endpoint"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/air"
	"github.com/dcp/dcp/pkg/pft"
)

// A flow's label is looked for in this many of its first bytes and units, which is
// over a second of a full DAB ensemble.
const labelBytes, labelUnits = 512 << 10, 4096

// A flow that has been alone for loneBytes of a file is chosen without reading on.
const loneBytes = 4 << 20

var errSeveralFlows = fmt.Errorf("%w: it holds several DCP flows; choose one by adding to its name", address.ErrAddress)

// A found is one DCP flow of a file.
type found struct {
	flow         carrier.Flow
	units, bytes int
	fragments    *pft.Reassembler
	feed         air.Feed
}

func (f *found) add(unit []byte) {
	f.units++
	if f.bytes > labelBytes || f.units > labelUnits {
		f.fragments = nil
		return
	}
	f.bytes += len(unit)
	if fragment, err := pft.Parse(unit); err == nil && f.fragments.Push(time.Time{}, 0, fragment) == nil {
		for _, p := range f.fragments.Collect(nil, time.Time{}) {
			f.read(p.Bytes)
		}
	} else {
		f.read(unit)
	}
}

func (f *found) read(packet []byte) {
	if p, err := af.Parse(packet); err == nil {
		f.feed.Take(air.Packet{Packet: p}, 0)
	}
}

func (f *found) String() string {
	text := fmt.Sprintf("(%d datagrams %s)", f.units, &f.flow)
	content := f.feed.Content()
	switch {
	case content == nil:
		return text
	case content.Ensemble != "":
		return fmt.Sprintf("%s  %q", text, content.Ensemble)
	case len(content.Labels()) > 0:
		return fmt.Sprintf("%s  %q", text, strings.Join(content.Labels(), ", "))
	default:
		return text
	}
}

// ChooseFlow looks into a capture, transport stream or .bbf file to make sure that the
// address leaves one DCP flow. It reads to the end only if that is in doubt. Other content,
// damage and a flow that begins later are for the real reading to report.
func ChooseFlow(in *endpoint.InputEnv, file io.Reader) error {
	if in.Address.Name != address.File {
		return nil
	}
	all := survey(in, file)
	selected := slices.DeleteFunc(slices.Clone(all), func(f *found) bool { return !in.Address.Flows.Selects(&f.flow) })
	plain := slices.DeleteFunc(slices.Clone(selected), func(f *found) bool { return !f.flow.IsPlainUDP() })
	switch {
	case len(selected) == 1:
		in.Flow.Make(selected[0].flow)
	case len(plain) == 1:
		in.Flow.Make(plain[0].flow)
		for _, f := range selected {
			if f != plain[0] {
				in.Log.Warn(fmt.Sprintf("reading the DCP flow %s; there is also %s", &plain[0].flow, line(f, all)))
			}
		}
		in.FlowsListed = true
	case len(selected) > 1:
		return fmt.Errorf("%w:%s", errSeveralFlows, list(selected, all))
	case len(all) > 0 && len(all) < maxFlows:
		return fmt.Errorf("no DCP goes there; it holds:%s", list(all, all))
	}
	return nil
}

func survey(in *endpoint.InputEnv, file io.Reader) (all []*found) {
	// A capture shows in the first bytes, as it would in a pipe.
	c, err := Recognise(file, FirstBytesOnly, func() {})
	if err != nil {
		return nil
	}
	selected, alone, content := 0, 0, c.Reader
	c.Reader = readerFunc(func(b []byte) (int, error) {
		if selected == 1 && alone >= loneBytes {
			return 0, io.EOF
		}
		n, err := content.Read(b)
		if selected == 1 {
			alone += n
		}
		return n, err
	})
	byFlow := map[carrier.Flow]*found{}
	r := carrier.NewRouter(carrier.Config{
		MaxPacket: in.MaxPacket, OnFault: func(fault.Cause, *carrier.Flow) {}, OnSkip: func(fault.Cause, int64) {},
		OnOther: func(flow *carrier.Flow, unit []byte) {
			f := byFlow[*flow]
			// Flows that the address rules out must not crowd out the one that it means.
			if f == nil && (len(all) < maxFlows || len(all) < 2*maxFlows && in.Address.Flows.Selects(flow)) {
				f = &found{flow: *flow, fragments: pft.NewReassembler(pft.ReassemblerConfig{MaxPacket: capture.MaxPayload, Offline: true, NoRepair: true})}
				byFlow[*flow], all = f, append(all, f)
				if in.Address.Flows.Selects(flow) {
					selected++
				}
			}
			if f != nil {
				f.add(unit)
			}
		},
	})
	switch {
	case c.Format == address.FormatPcap:
		surveyCapture(r, c)
	case c.Format == address.FormatRaw && !in.Address.Framed():
		surveyStream(r, c)
	}
	return all
}

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(b []byte) (int, error) { return f(b) }

func surveyCapture(r *carrier.Router, content io.Reader) {
	reader, err := capture.NewReader(content)
	for err == nil {
		var frame capture.Frame
		frame, err = reader.Next()
		if err == nil {
			r.Frame(frame.Link, frame.Bytes, frame.Time)
		}
	}
	r.End()
}

func surveyStream(r *carrier.Router, content io.Reader) {
	stream, buffer := r.NewStream(netip.AddrPort{}), make([]byte, ReadSize)
	for size := 0; !stream.IsBare() && (size < MaxSearch || stream.HasFlows()); {
		n, err := content.Read(buffer)
		size += n
		stream.Write(buffer[:n], time.Time{})
		r.Take()
		if err != nil {
			stream.End()
			return
		}
	}
}

func line(f *found, all []*found) string {
	var flows []*carrier.Flow
	for _, other := range all {
		flows = append(flows, &other.flow)
	}
	selector := carrier.SelectorFor(&f.flow, flows)
	return fmt.Sprintf("%s  %s", &selector, f)
}

func list(some, all []*found) string {
	var lines []string
	for _, f := range some {
		lines = append(lines, "\n  "+line(f, all))
	}
	slices.Sort(lines)
	return strings.Join(lines, "")
}
