package unwrap

import (
	"errors"
	"fmt"
	"io"

	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/internal/format/capture"
	"github.com/dcp/dcp/internal/link/endpoint"
)

// ReadCapture yields one flow. Unless [ChooseFlow] has chosen, that is the first DCP
// flow that the address selects.
func ReadCapture(in *endpoint.InputEnv, content io.Reader, yield func([]endpoint.Unit) bool) error {
	reader, err := capture.NewReader(content)
	if err != nil {
		return fmt.Errorf("the capture's header is damaged: %w", err)
	}
	reader.OnDamage = func(offset, size int64) {
		in.CountSkipped(uint64(size))
		in.DamageAt(fault.BadRecord, offset)
	}
	r := newRouter(in)
	for batched := 0; err == nil; {
		var frame capture.Frame
		frame, err = reader.Next()
		if err == nil {
			r.Frame(frame.Link, frame.Bytes, frame.Time)
		} else {
			r.End()
		}
		// Each yield has its cost, so a file's frames go in batches.
		if batched += len(frame.Bytes); batched < batchSize(in) && err == nil && !in.Live {
			continue
		}
		batched = 0
		if units := r.take(); len(units) > 0 && !yield(units) {
			return nil
		}
	}
	r.describe()
	switch {
	case errors.Is(err, io.EOF):
		return nil
	case errors.Is(err, io.ErrUnexpectedEOF): // as when tcpdump was killed
		in.DamageAt(fault.Truncated, reader.Offset())
		return nil
	default:
		return fmt.Errorf("the capture cannot be read past byte %d: %w", reader.Offset(), err)
	}
}
