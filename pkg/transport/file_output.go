package transport

import (
	"bufio"
	"cmp"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/dcp/dcp/internal/capture"
	"github.com/dcp/dcp/internal/jsonl"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/fio"
)

// defaultCapturePort is the port in a capture that we write. DCP has none assigned.
const defaultCapturePort = 9998

// A fileSink writes a file, a pipe or a device. It opens a file early, so that
// a wrong path shows at once, but changes it only when there is a reason to.
type fileSink struct {
	out       *Output
	format    format   // means nothing for JSON Lines
	file      *os.File // nil for a named pipe, whose opening waits for a reader
	created   bool
	abandoned atomic.Bool

	buffer  *bufio.Writer // nil until the sink has begun
	capture *capture.Writer
	scratch []byte
}

func openFileSink(out *Output) (sink, error) {
	s := &fileSink{out: out, format: out.address.outputFormat()}
	if hint := out.address.misleadingName(); hint != "" {
		out.log.Warn("this file will be fio_, whatever its name suggests: " + hint)
	}
	if out.address.target == stdio {
		s.file = os.Stdout
		return s, nil
	}
	info, err := out.address.stat(false)
	if err == nil && info.Mode()&os.ModeNamedPipe != 0 {
		return s, nil
	}
	// Through a dangling link, the name exists although the file does not.
	_, err = os.Lstat(out.address.target)
	s.created = errors.Is(err, os.ErrNotExist)
	return s, s.open()
}

// misleadingName tells how to get the format that an output's name suggests.
func (a Address) misleadingName() string {
	if a.kind != File || a.format.set {
		return ""
	}
	const asLines = "for JSON Lines, put jsonl: before the path"
	return map[string]string{
		".json": asLines, ".jsonl": asLines, ".pcapng": "for a capture, end the name in .pcap",
	}[strings.ToLower(filepath.Ext(a.target))]
}

func (s *fileSink) open() (err error) {
	s.file, err = os.OpenFile(s.out.address.target, os.O_WRONLY|os.O_CREATE, 0o666)
	return err
}

func (s *fileSink) begin() (err error) {
	a := s.out.address
	switch {
	case s.file == nil:
		err = s.open()
	case s.file == os.Stdout || a.Live(false):
	case s.out.options.Append && a.kind == File && s.format == formatFIO && isRecording(a.target):
		_, err = s.file.Seek(0, io.SeekEnd)
	default:
		err = s.file.Truncate(0)
	}
	if err != nil {
		return err
	}
	s.buffer = bufio.NewWriterSize(s.file, readSize)
	if a.kind == File && s.format == formatPcap {
		s.capture, err = capture.NewWriter(s.buffer, a.port.or(defaultCapturePort))
	}
	return err
}

// isRecording errs on the side of keeping a file that cannot be read.
func isRecording(path string) bool {
	file, err := os.Open(path)
	if err != nil {
		return true
	}
	defer func() { _ = file.Close() }() // it was only read
	head := make([]byte, len(fio.Magic))
	_, err = io.ReadFull(file, head)
	return err == nil && string(head) == fio.Magic
}

func (s *fileSink) write(b Burst) error {
	if s.buffer == nil {
		if err := s.begin(); err != nil {
			return err
		}
	}
	for unit := range slices.Chunk(b.Bytes, b.unitSize()) {
		if s.capture != nil {
			if err := s.capture.Write(b.Time, unit); err != nil {
				return err
			}
			continue
		}
		encoded, err := s.encode(fio.Record{Unit: unit, Time: b.Time})
		if err != nil {
			return err
		}
		if _, err := s.buffer.Write(encoded); err != nil {
			return err
		}
	}
	return nil
}

// encode returns bytes that last until the next call.
func (s *fileSink) encode(r fio.Record) (_ []byte, err error) {
	switch {
	case s.out.address.kind == JSONLines:
		packet, err := af.Parse(r.Unit)
		if err != nil {
			return nil, err
		}
		s.scratch, err = jsonl.Append(s.scratch[:0], packet, r.Time)
		return s.scratch, err
	case s.format == formatFIO:
		s.scratch, err = r.Append(s.scratch[:0])
		return s.scratch, err
	default:
		return r.Unit, nil
	}
}

func (s *fileSink) flush() error {
	if s.buffer == nil {
		return nil
	}
	return s.buffer.Flush()
}

func (s *fileSink) close() error {
	if s.file == nil {
		return nil
	}
	var err error
	if s.buffer == nil && !s.abandoned.Load() {
		err = s.begin() // an empty result, too, replaces the old one
	}
	err = cmp.Or(err, s.flush())
	if s.file == os.Stdout {
		return err
	}
	err = cmp.Or(err, s.file.Close())
	if s.buffer == nil && s.created {
		err = cmp.Or(err, os.Remove(s.out.address.target))
	}
	return err
}
