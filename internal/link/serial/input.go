package serial

import (
	"bytes"
	"context"
	"io"
	"net/netip"
	"time"

	"github.com/dcp/dcp/internal/link/endpoint"
	"github.com/dcp/dcp/internal/link/unwrap"
)

type serialSource struct {
	*device
	in *endpoint.InputEnv
}

// OpenInput opens a serial port for reading.
func OpenInput(in *endpoint.InputEnv) (endpoint.Source, error) {
	d, err := openDevice(in.Address, in.AwaitDevice, in.Log, &in.Health)
	return &serialSource{d, in}, err
}

func (s *serialSource) Run(ctx context.Context, yield func([]endpoint.Unit) bool) error {
	for s.ready() || ctx.Err() == nil {
		if s.port == nil {
			select {
			case <-ctx.Done():
			case <-time.After(reopenEvery):
			}
			continue
		}
		// Each opening has its own decoder, so partial data dies with it.
		framed := unwrap.NewFramedSplitter(s.in, netip.AddrPort{})
		var cut unwrap.Splitter = framed
		if s.port.marksErrors() {
			cut = &markSplitter{FramedSplitter: framed}
		}
		wanted, reader := true, &portReader{ctx: ctx, port: s.port}
		_ = unwrap.Split(s.in, s.in.Metered(reader), cut, func(units []endpoint.Unit) bool { // reader keeps the error
			wanted = yield(units)
			return wanted
		})
		if !wanted || ctx.Err() != nil {
			break
		}
		s.lose(reader.err)
	}
	return nil //nolint:nilerr // the end of ctx is no error
}

// A portReader ends with the first read that starts after its context has ended.
type portReader struct {
	ctx  context.Context
	port port
	err  error
}

func (r *portReader) Read(b []byte) (n int, err error) {
	stopping := r.ctx.Err() != nil
	n, r.err = r.port.Read(b)
	if stopping {
		return n, io.EOF
	}
	return n, r.err
}

// A markSplitter reads what termios(3) makes of a line under PARMRK: FF 00 comes
// before a character with a wrong parity or stop bit, and a good FF is doubled.
type markSplitter struct {
	*unwrap.FramedSplitter
	seen int // how many bytes of a mark
}

func (s *markSplitter) Write(b []byte) {
	const mark = 0xFF
	s.ForgetUnits()
	for len(b) > 0 {
		n := 1
		switch {
		case s.seen == 2:
			s.BadCharacter(b[0])
			s.seen = 0
		case s.seen == 0 && b[0] == mark, s.seen == 1 && b[0] == 0:
			s.seen++
		default:
			n += bytes.IndexByte(b[1:], mark)
			if n == 0 {
				n = len(b)
			}
			s.Decoder.Write(b[:n])
			s.seen = 0
		}
		b = b[n:]
	}
}

func (*serialSource) Abilities() endpoint.InputAbilities {
	return endpoint.InputAbilities{}
}
