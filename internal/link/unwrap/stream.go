package unwrap

import (
	"context"
	"errors"
	"io"

	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/internal/link/endpoint"

	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/pkg/fio"
	"github.com/dcp/dcp/pkg/pft"
)

// ReadSize is how much of a stream is read at a time.
const ReadSize = 64 << 10

// batchSize returns how many bytes make one batch of units. From a file, that is
// enough to share out among cores.
func batchSize(in *endpoint.InputEnv) int {
	if in.Live {
		return ReadSize
	}
	return 4 * ReadSize
}

// A Splitter cuts a byte stream into units.
type Splitter interface {
	Write(b []byte)
	End()
	Skipped() int64
	// NextUnit returns a view that lasts until the next Write.
	NextUnit() (endpoint.Unit, bool)
}

// A FioSplitter takes the units out of fio_ records.
type FioSplitter struct {
	*fio.Decoder
	choice address.TapInput
	Inputs int // the most that a record has named
	start  int64
}

// NewFIOSplitter returns a Splitter that applies input=, for a file from that offset on.
func NewFIOSplitter(in *endpoint.InputEnv, start int64) *FioSplitter {
	return &FioSplitter{choice: in.Address.TapInput, start: start, Decoder: &fio.Decoder{
		Live:    in.Live,
		MaxUnit: max(in.MaxPacket, pft.MaxHeaderSize+pft.MaxPayload),
		OnDamage: func(err error, offset int64) {
			offset += start
			switch {
			case errors.Is(err, fio.ErrShort):
				in.DamageAt(fault.Truncated, offset)
			case errors.Is(err, fio.ErrTooLarge):
				in.DamageAt(fault.TooLarge, offset)
			default:
				in.DamageAt(fault.BadRecord, offset)
			}
		},
	}}
}

func (s *FioSplitter) Write(b []byte) { _, _ = s.Decoder.Write(b) } // never fails

// NextUnit is as in [Splitter].
func (s *FioSplitter) NextUnit() (endpoint.Unit, bool) {
	for record, ok := s.Next(); ok; record, ok = s.Next() {
		s.Inputs = max(s.Inputs, int(record.Inputs))
		if s.choice.Selects(int(record.Input)) {
			return endpoint.Unit{Bytes: record.Unit, Time: record.Time, Offset: s.start + s.Offset()}, true
		}
	}
	return endpoint.Unit{}, false
}

// Split yields the units of a stream. However the stream ends, what is whole in
// it comes out. The error is that of a failed read.
func Split(in *endpoint.InputEnv, stream io.Reader, s Splitter, yield func([]endpoint.Unit) bool) error {
	buffer := make([]byte, batchSize(in))
	var units []endpoint.Unit
	for {
		n, err := stream.Read(buffer)
		if errors.Is(err, context.Canceled) && !in.Live {
			return nil // the file is not cut short, only left unread
		}
		skipped := s.Skipped()
		s.Write(buffer[:n])
		if err != nil {
			s.End()
		}
		units = units[:0]
		for unit, ok := s.NextUnit(); ok; unit, ok = s.NextUnit() {
			units = append(units, unit)
		}
		in.CountSkipped(uint64(s.Skipped() - skipped))
		if !yield(units) || errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
	}
}
