package file

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/internal/format/capture"
	"github.com/dcp/dcp/internal/format/carrier"
	"github.com/dcp/dcp/internal/format/eti"
	"github.com/dcp/dcp/internal/format/series"
	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/pkg/fio"
)

var (
	errForeign = errors.New("the file exists and is nothing that dcp writes, so it is left alone: remove it, or choose another name")
	errBusy    = errors.New("another dcp is writing the file, so it is left alone: choose another name")
	// A file named .eti may be a fio_ recording, which holds more than ETI can.
	errRecordsAsETI = errors.New("it is a fio_ recording, which ETI would overwrite: choose another name, or add ?format=fio to go on recording")
)

// isBusy reports whether an output has a file open.
func isBusy(path string) (busy bool) {
	_ = withFile(path, func(file *os.File) error { // nobody is known to hold one that cannot be opened
		busy = !tryLock(file)
		return nil
	})
	return busy
}

// CheckOverwrite reports a file that an output would write to or delete, but that dcp
// cannot have written.
func CheckOverwrite(a address.Address) error {
	var paths []string
	switch {
	case a.Path() == "" || a.Path() == address.Stdio || a.Live(address.AsOutput):
	case !a.Rotates():
		paths = []string{a.Target}
	case a.Keep != series.Limit{}:
		paths = series.NewPattern(a.Target).Paths()
	}
	for _, path := range paths {
		if !couldBeOurs(a, path) {
			return fmt.Errorf("output %s: %w", path, errForeign)
		}
	}
	return nil
}

// couldBeOurs reports whether a regular file is absent, is empty, or begins as one of
// dcp's outputs does. A line code is known only to an address that names it.
func couldBeOurs(a address.Address, path string) bool {
	const enough = 64 << 10
	head, err := readHead(path, enough)
	if err != nil {
		return errors.Is(err, os.ErrNotExist)
	}
	return len(head) == 0 || bytes.HasPrefix(head, []byte(fio.Magic)) || bytes.HasPrefix(head, []byte(`{"seq":`)) ||
		carrier.SizeOfUnit(head) != 0 || isOurETI(a, head) || isOurCapture(head) ||
		a.Framed() && !capture.Recognise(head) && !examine(a, path).empty
}

func holdsRecords(path string) bool {
	head, err := readHead(path, int64(len(fio.Magic)))
	return err == nil && string(head) == fio.Magic
}

// readHead returns up to limit bytes from the start of a file.
func readHead(path string, limit int64) (head []byte, err error) {
	err = withFile(path, func(file *os.File) (err error) {
		head, err = io.ReadAll(io.LimitReader(file, limit))
		return err
	})
	return head, err
}

// isOurETI tells dcp's ETI from most that was recorded off air: its first frame is just what
// dcp would write of it. Only a rotating file may begin with either sync word.
func isOurETI(a address.Address, head []byte) (ours bool) {
	const syncEnd = 4
	if len(head) < eti.FrameSize {
		return false
	}
	from := 0
	if a.Rotates() {
		from = syncEnd
	}
	decoder := eti.Decoder{OnFault: func(fault.Cause) {}, OnPacket: func(packet []byte) {
		frame, err := new(eti.Encoder).Encode(packet)
		ours = err == nil && bytes.Equal(frame[from:], head[from:eti.FrameSize])
	}}
	decoder.Write(head[:eti.FrameSize])
	decoder.End()
	return ours
}

// isOurCapture tells dcp's captures from tcpdump's, which hold more than a feed and cannot
// be made again. Ours have one flow from a port of 127.0.0.1 to itself.
func isOurCapture(head []byte) bool {
	const recordHeader, hostsAt, portsAt = 16, 26, 34
	var header bytes.Buffer
	_ = capture.WriteHeader(&header) // a buffer takes everything
	records, found := bytes.CutPrefix(head, header.Bytes())
	if !found || len(records) < recordHeader+portsAt+4 {
		return found && len(records) == 0
	}
	frame := records[recordHeader:]
	return bytes.Equal(frame[hostsAt:portsAt], []byte{127, 0, 0, 1, 127, 0, 0, 1}) && bytes.Equal(frame[portsAt:][:2], frame[portsAt+2:][:2])
}
