package transport

import (
	"context"
	"errors"
	"io"
	"net/netip"
	"time"

	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/internal/format/deframe"
	"github.com/dcp/dcp/pkg/fio"
	"github.com/dcp/dcp/pkg/pft"
)

const readSize = 64 << 10

// A splitter cuts a byte stream into units.
type splitter interface {
	Write(b []byte)
	End()
	Skipped() int64
	// nextUnit returns a view that lasts until the next Write.
	nextUnit() (Unit, bool)
}

// bareSplitter is for units back to back.
type bareSplitter struct {
	*deframe.Deframer
	peer netip.AddrPort
}

func (in *Input) newBareSplitter(peer netip.AddrPort) splitter {
	return bareSplitter{deframe.New(deframe.Config{MaxPacket: in.maxPacket, Live: in.live, OnFault: in.damageAt}), peer}
}

func (s bareSplitter) nextUnit() (Unit, bool) {
	unit := Unit{Bytes: s.Next(), Peer: s.peer}
	if s.peer.IsValid() {
		unit.Time = time.Now()
	}
	return unit, unit.Bytes != nil
}

func (in *Input) damageAt(cause fault.Cause, offset int64) {
	in.faults.Add(cause, func() string { return in.place(offset) })
}

type fioSplitter struct {
	*fio.Decoder
	choice tapInput
	inputs int // the most that a record has named
}

func (in *Input) newFIOSplitter() *fioSplitter {
	return &fioSplitter{choice: in.address.tapInput, Decoder: &fio.Decoder{
		Live:    in.live,
		MaxUnit: max(in.maxPacket, pft.MaxHeaderSize+pft.MaxPayload),
		OnDamage: func(err error, offset int64) {
			switch {
			case errors.Is(err, fio.ErrShort):
				in.damageAt(fault.Truncated, offset)
			case errors.Is(err, fio.ErrTooLarge):
				in.damageAt(fault.TooLarge, offset)
			default:
				in.damageAt(fault.BadRecord, offset)
			}
		},
	}}
}

func (s *fioSplitter) Write(b []byte) { _, _ = s.Decoder.Write(b) } // never fails

func (s *fioSplitter) nextUnit() (Unit, bool) {
	for record, ok := s.Next(); ok; record, ok = s.Next() {
		s.inputs = max(s.inputs, int(record.Inputs))
		if s.choice.selects(int(record.Input)) {
			return Unit{Bytes: record.Unit, Time: record.Time, Offset: s.Offset()}, true
		}
	}
	return Unit{}, false
}

// split yields the units of a stream. However the stream ends, what is whole in
// it comes out. The error is that of a failed read.
func (in *Input) split(stream io.Reader, s splitter, yield func([]Unit) bool) error {
	buffer := make([]byte, readSize)
	var units []Unit
	for {
		n, err := stream.Read(buffer)
		if errors.Is(err, context.Canceled) && !in.live {
			return nil // the file is not cut short, only left unread
		}
		skipped := s.Skipped()
		s.Write(buffer[:n])
		if err != nil {
			s.End()
		}
		units = units[:0]
		for unit, ok := s.nextUnit(); ok; unit, ok = s.nextUnit() {
			units = append(units, unit)
		}
		in.skipped.Add(uint64(s.Skipped() - skipped))
		if !yield(units) || errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
	}
}

// A meter counts the bytes that an input reads.
type meter struct {
	io.Reader
	in *Input
}

func (m meter) Read(b []byte) (int, error) {
	n, err := m.Reader.Read(b)
	m.in.bytes.Add(uint64(n))
	return n, err
}
