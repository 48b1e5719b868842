package carrier

import (
	"net/netip"
	"time"

	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/internal/format/deframe"
	"github.com/dcp/dcp/internal/format/eti"
	"github.com/dcp/dcp/internal/format/gse"
	"github.com/dcp/dcp/internal/format/mpegts"
	"github.com/dcp/dcp/internal/format/scan"
	"github.com/dcp/dcp/internal/twoway/control"
	"github.com/dcp/dcp/pkg/af"
)

const (
	// window is how much of a stream is searched for a carrier at a time, and overlap
	// how much of that is searched again, which is over two baseband frames.
	window, overlap = 64 << 10, 16 << 10
	// Below closely bytes every write is looked at, and then each eighth more.
	closely = 2048
)

// A reader takes the bytes of a stream that has a carrier.
type reader interface {
	Write(b []byte)
	End()
}

// streamKinds are the carriers of a byte stream, outermost first. Each returns its
// reader if head shows it, and otherwise nil.
func (s *Stream) streamKinds() []func(head []byte) reader {
	return []func([]byte) reader{s.asTransport, s.asBaseband, s.asETI}
}

// A Stream takes the bytes of a file, a pipe or a connection. Bare DCP is not held up
// while it looks for a carrier, which it does until two units follow each other.
type Stream struct {
	// transport spares each packet of one write the search for its carrier.
	transport *transportCarrier

	router *Router
	flow   Flow
	from   netip.AddrPort

	bare    *deframe.Deframer
	written int // to bare, up to what that may hold
	isBare  bool
	carried reader
	// unframed counts the bytes since the carrier was found, less its packets or frames.
	unframed int64
	ended    bool

	head   []byte
	passed int // how much of head bare has had
	looked int
}

// NewStream returns the input's own stream, of which a Router has one.
func (r *Router) NewStream(from netip.AddrPort) *Stream { return r.newStream(Flow{}, from) }

func (r *Router) newStream(flow Flow, from netip.AddrPort) *Stream {
	s := &Stream{router: r, flow: flow, from: from}
	s.resetBare()
	return s
}

func (s *Stream) resetBare() {
	config := deframe.Config{MaxPacket: s.router.config.MaxPacket, Live: s.router.config.Live, OnFault: s.router.config.OnSkip}
	if s.flow.depth > 0 {
		config.OnFault = func(cause fault.Cause, offset int64) {
			// A capture may begin, or resume after a gap, in the middle of a packet.
			if offset > 0 {
				s.reportIfChosen(cause)
			}
		}
	}
	s.bare, s.written = deframe.New(config), 0
}

// Write takes the next bytes; see [Router.Take].
func (s *Stream) Write(b []byte, at time.Time) {
	s.router.enter(len(b), at)
	s.write(b)
}

// End says that no more bytes will come.
func (s *Stream) End() {
	s.end()
	s.router.End()
}

// Skipped returns how many bytes belonged to no unit, or to no frame of the carrier.
func (s *Stream) Skipped() int64 {
	if frames, isETI := s.carried.(*eti.Decoder); isETI {
		return s.bare.Skipped() + frames.Skipped()
	}
	if s.ended { // until then the framer may hold them
		// A cut at each end leaves part of a frame.
		return s.bare.Skipped() + max(s.unframed-overlap, 0)
	}
	return s.bare.Skipped()
}

// IsBare reports whether the stream has proved to have no carrier.
func (s *Stream) IsBare() bool { return s.isBare }

// Rest returns what waits for more bytes, in a stream that is bare.
func (s *Stream) Rest() []byte { return s.bare.Rest() }

// HasFlows reports whether the stream has a carrier that may hold several flows.
func (s *Stream) HasFlows() bool { return s.router.content.Transport || s.router.content.Baseband }

func (s *Stream) held() int { return cap(s.head) + s.written }

func (s *Stream) reportIfChosen(cause fault.Cause) {
	if s.router.config.Choice.Flow() != nil {
		s.router.report(&s.flow, cause)
	}
}

// gap keeps the bytes before a loss from being joined to those behind it. The
// carriers notice for themselves.
func (s *Stream) gap() {
	defer s.forgetTransport()
	if s.carried == nil {
		s.look()
	}
	if s.carried == nil {
		s.end()
		s.resetBare()
	}
}

func (s *Stream) write(b []byte) {
	defer s.forgetTransport()
	switch {
	case s.carried != nil:
		s.unframed += int64(len(b))
		s.carried.Write(b)
	case s.isBare:
		s.writeBare(b)
	default:
		s.head = append(s.head, b...)
		if len(s.head) < closely || len(s.head) >= s.looked+s.looked/8 {
			s.look()
		}
		if s.carried == nil && (s.isBare || !s.mayBeCarrier()) {
			s.passHead()
		}
	}
}

// forgetTransport follows all that can pass packets on, since the table may then drop their carrier.
func (s *Stream) forgetTransport() { s.transport = nil }

func (s *Stream) end() {
	defer s.forgetTransport()
	if s.carried == nil && !s.isBare {
		s.look()
	}
	if s.carried != nil {
		s.carried.End()
		s.ended = true
		return
	}
	// A write would spoil the views that the last one gave, so an empty one is left out.
	if s.passed < len(s.head) {
		s.passHead()
	}
	s.head, s.passed, s.looked = nil, 0, 0
	s.bare.End()
	s.drainBare()
}

func (s *Stream) passHead() {
	s.writeBare(s.head[s.passed:])
	switch {
	case s.isBare:
		s.head = nil
	case s.looked >= window && !s.inFirstUnit():
		s.head = s.head[:copy(s.head, s.head[s.looked-overlap:])]
		s.looked = overlap
	}
	s.passed = len(s.head)
}

func (s *Stream) writeBare(b []byte) {
	s.written = min(s.written+len(b), 3*s.router.config.MaxPacket)
	s.bare.Write(b)
	s.drainBare()
}

func (s *Stream) drainBare() {
	r := s.router
	for unit := s.bare.Next(); unit != nil; unit = s.bare.Next() {
		switch {
		case s.flow.depth == 0:
			r.units = append(r.units, Unit{unit, r.now, s.from})
		case !control.Is(unit):
			r.unit(&s.flow, s.from, unit)
		}
	}
}

// mayBeCarrier reports whether the first bytes had better wait for more, since a
// fragment that runs over transport packets would pass for a whole one.
func (s *Stream) mayBeCarrier() bool {
	switch {
	case s.passed > 0 || SizeOfUnit(s.head) != 0:
		return false
	case len(s.head) >= mpegts.MaxStride:
		return mpegts.MayBegin(s.head) || eti.MayBegin(s.head)
	}
	for at := range s.head {
		if SizeOfUnit(s.head[at:]) != 0 {
			return mpegts.MayBegin(s.head)
		}
	}
	return true
}

func (s *Stream) look() {
	s.looked = len(s.head)
	if provesBare(s.head) {
		s.isBare = true
		return
	}
	if s.inFirstUnit() {
		return
	}
	for _, open := range s.streamKinds() {
		s.carried = open(s.head)
		if s.carried != nil {
			s.unframed = int64(len(s.head))
			s.carried.Write(s.head)
			s.head = nil
			return
		}
	}
}

// inFirstUnit reports whether head is part of a packet, whose payload may well look
// like a carrier.
func (s *Stream) inFirstUnit() bool {
	size := SizeOfUnit(s.head)
	return size > int64(s.looked) && size <= int64(s.router.config.MaxPacket)
}

// provesBare reports whether head has two units back to back, or begins with an AF
// packet that no transport packet could hold.
func provesBare(head []byte) bool {
	if size := SizeOfUnit(head); size > mpegts.PacketSize && size <= int64(len(head)) {
		if _, err := af.Parse(head[:size]); err == nil {
			return true
		}
	}
	for at := range scan.For(head, 'F', 1) { // of AF or PF
		rest := head[at:]
		if size := SizeOfUnit(rest); size != 0 && size < int64(len(rest)) && SizeOfUnit(rest[size:]) != 0 {
			return true
		}
	}
	return false
}

func (s *Stream) asTransport(head []byte) reader {
	stride := mpegts.Detect(head)
	if stride == 0 {
		return nil
	}
	r := s.router
	return &mpegts.Framer{
		Stride: stride,
		OnPacket: func(p []byte) {
			s.unframed -= int64(stride)
			if s.transport == nil {
				s.transport = obtain(&r.table, &s.flow, s.from, forTransport, r.newTransport)
			}
			s.transport.Packet(p)
		},
		OnLoss: func() { r.report(&s.flow, fault.TSSync) },
	}
}

func (s *Stream) asBaseband(head []byte) reader {
	if !gse.Detect(head) {
		return nil
	}
	r := s.router
	return &gse.Framer{
		OnFrame: func(frame []byte) {
			s.unframed -= int64(1 + len(frame)) // with its marker
			obtain(&r.table, &s.flow, s.from, forBaseband, r.newBaseband).Begin(frame)
		},
		OnLoss: func() { r.report(&s.flow, fault.BadBaseband) },
	}
}

func (s *Stream) asETI(head []byte) reader {
	if !eti.Detect(head) {
		return nil
	}
	r := s.router
	r.content.ETI = true
	return &eti.Decoder{
		MNSC:    r.config.MNSC,
		OnFault: func(cause fault.Cause) { r.report(&s.flow, cause) },
		OnPacket: func(packet []byte) {
			if s.flow.depth == 0 || r.admit(&s.flow, packet) {
				r.keep(s.from, packet)
			}
		},
	}
}
