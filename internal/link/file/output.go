package file

import (
	"bufio"
	"cmp"
	"os"
	"slices"
	"sync/atomic"

	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/internal/link/endpoint"

	"github.com/dcp/dcp/internal/format/capture"
	"github.com/dcp/dcp/internal/format/jsonl"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/fio"
)

// defaultCapturePort is the port in a capture that we write. DCP has none assigned.
const defaultCapturePort = 9998

// A fileSink writes a file, a pipe or a device. It opens a file early, so that
// a wrong path shows at once, but changes it only when there is a reason to.
type fileSink struct {
	fileWriter
	abandoned atomic.Bool
}

type fileWriter interface {
	Write(endpoint.Burst) error
	Flush() error
	// Finish leaves a file that has had no packet as it was found, if abandoned.
	Finish(abandoned bool) error
}

func (s *fileSink) Close() error { return s.Finish(s.abandoned.Load()) }

// OpenOutput opens a file, a pipe or a device.
func OpenOutput(out *endpoint.OutputEnv) (endpoint.Destination, error) {
	a := out.Address
	if a.WritesETI() && a.Target != address.Stdio && !a.Live(address.AsOutput) && holdsRecords(a.Target) {
		return nil, errRecordsAsETI
	}
	e, err := newEncoder(a)
	if err != nil {
		return nil, err
	}
	s := &fileSink{}
	if a.Target == address.Stdio || a.Live(address.AsOutput) {
		s.fileWriter, err = openPipe(out, e)
	} else {
		s.fileWriter, err = openRecorder(out, e)
	}
	if err != nil {
		return nil, err
	}
	return endpoint.NewQueued(out, s, endpoint.OutputAbilities{Abandon: func() { s.abandoned.Store(true) }}), nil
}

// An encoder turns bursts into the bytes of a file.
type encoder struct {
	lines   bool
	format  address.Format // means nothing for JSON Lines
	header  []byte         // what an empty file begins with
	capture *capture.Writer
	frames  appender
}

type appender []byte

func (a *appender) Write(b []byte) (int, error) {
	*a = append(*a, b...)
	return len(b), nil
}

func newEncoder(a address.Address) (e *encoder, err error) {
	e = &encoder{lines: a.Name == address.JSONLines, format: a.OutputFormat()}
	if !e.lines && e.format == address.FormatPcap {
		port := uint16(defaultCapturePort)
		if ports := a.Flows.Ports; ports != nil {
			port = ports[0]
		}
		e.capture, err = capture.NewWriter(&e.frames, port)
		err = cmp.Or(err, capture.WriteHeader((*appender)(&e.header)))
	}
	return e, err
}

func (e *encoder) writesRecords() bool { return !e.lines && e.format == address.FormatFIO }

func (e *encoder) append(dst []byte, b endpoint.Burst) (_ []byte, err error) {
	if !e.lines && (e.format == address.FormatRaw || e.format == address.FormatETI) {
		return append(dst, b.Bytes...), nil
	}
	for unit := range slices.Chunk(b.Bytes, endpoint.UnitSize(b)) {
		switch {
		case e.lines:
			var packet af.Packet
			packet, err = af.Parse(unit)
			if err == nil {
				dst = jsonl.Append(dst, packet, b.Time)
			}
		case e.capture != nil:
			e.frames = dst
			err = e.capture.Write(b.Time, unit)
			dst, e.frames = e.frames, nil
		default:
			dst, err = fio.Record{Unit: unit, Time: b.Time, Input: uint8(b.Input), Inputs: uint8(b.Inputs)}.Append(dst)
		}
		if err != nil {
			return nil, err
		}
	}
	return dst, nil
}

// A pipeWriter writes standard output, a pipe or a device.
type pipeWriter struct {
	path    string
	encoder *encoder
	file    *os.File      // nil for a named pipe, whose opening waits for a reader
	buffer  *bufio.Writer // nil until the first packet
}

func openPipeWriter(a address.Address, e *encoder) (*pipeWriter, error) {
	w := &pipeWriter{path: a.Target, encoder: e}
	if a.Target == address.Stdio {
		w.file = os.Stdout
	} else if info, err := a.Stat(address.AsOutput); err != nil || info.Mode()&os.ModeNamedPipe == 0 {
		return w, w.open()
	}
	return w, nil
}

func (w *pipeWriter) open() (err error) {
	w.file, err = os.OpenFile(w.path, os.O_WRONLY, 0)
	return err
}

func (w *pipeWriter) begin() error {
	if w.file == nil {
		if err := w.open(); err != nil {
			return err
		}
	}
	w.buffer = bufio.NewWriterSize(w.file, writeSize)
	_, err := w.buffer.Write(w.encoder.header)
	return err
}

func (w *pipeWriter) Write(b endpoint.Burst) error {
	if w.buffer == nil {
		if err := w.begin(); err != nil {
			return err
		}
	}
	if w.buffer.Available() < 2*len(b.Bytes) {
		if err := w.buffer.Flush(); err != nil {
			return err
		}
	}
	encoded, err := w.encoder.append(w.buffer.AvailableBuffer(), b)
	if err == nil {
		_, err = w.buffer.Write(encoded)
	}
	return err
}

func (w *pipeWriter) Flush() error {
	if w.buffer == nil {
		return nil
	}
	return w.buffer.Flush()
}

func (w *pipeWriter) Finish(abandoned bool) (err error) {
	if w.file == nil {
		return nil
	}
	if w.buffer == nil && !abandoned {
		err = w.begin()
	}
	err = cmp.Or(err, w.Flush())
	if w.file == os.Stdout {
		return err
	}
	return cmp.Or(err, w.file.Close())
}
