package soak

import (
	"errors"
	"net"
	"net/netip"
	"os"
	"runtime"
	"time"

	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/pft"
	"github.com/dcp/dcp/test/netem"
)

const (
	// window is how many datagrams the receiver may have unread. They fit the
	// smallest usual socket buffer, so that all loss is the model's.
	window = 64
	// patience is how long a datagram may take on loopback before it counts as
	// dropped by the kernel.
	patience = 2 * time.Second
	// linkBuffer holds the fragments of a large packet, which come in one burst.
	linkBuffer = 16 << 20
)

// A link is a UDP socket that passes datagrams on to the receiver, or loses them.
type link struct {
	conn     *net.UDPConn
	receiver *dcp.Receiver
	exit     netip.AddrPort
	loss     *netem.RandomLoss
	judge    *judge
	buffer   []byte

	sent, dropped, forwarded                 uint64
	kernelDropsAtLink, kernelDropsAtReceiver uint64
}

func openLink(receiver *dcp.Receiver, loss *netem.RandomLoss, judge *judge) (*link, error) {
	conn, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		return nil, err
	}
	_ = conn.SetReadBuffer(linkBuffer) // with less, the report may show kernel drops
	return &link{
		conn: conn, receiver: receiver, exit: receiver.Stats().Inputs[0].Local,
		loss: loss, judge: judge, buffer: make([]byte, 1<<16),
	}, nil
}

func (l *link) entrance() string { return l.conn.LocalAddr().String() }

// carry decides the fate of each fragment of packet n, tells the judge whether
// the survivors suffice, and only then passes them on.
func (l *link) carry(n int64, packetSize int) error {
	var survivors [][]byte
	var first pft.Header
	var arrived []bool
	for count := 0; arrived == nil || count < len(arrived); count++ {
		datagram, fragment, err := l.read(uint16(n))
		if errors.Is(err, os.ErrDeadlineExceeded) && arrived != nil {
			missing := uint64(len(arrived) - count)
			l.sent, l.kernelDropsAtLink = l.sent+missing, l.kernelDropsAtLink+missing
			break
		}
		if err != nil {
			return err
		}
		if arrived == nil {
			first, arrived = fragment, make([]bool, fragment.Count)
		}
		if l.sent++; l.loss.Drop() {
			l.dropped++
		} else {
			survivors, arrived[fragment.Index] = append(survivors, datagram), true
		}
	}
	l.judge.sent(recoverable(packetSize, int(first.K), arrived))
	for _, datagram := range survivors {
		if _, err := l.conn.WriteToUDPAddrPort(datagram, l.exit); err != nil {
			return err
		}
		if l.forwarded++; l.forwarded%(window/2) == 0 {
			l.awaitReceiver(window / 2)
		}
	}
	return nil
}

// read returns a copy of the next fragment with that Pseq.
func (l *link) read(pseq uint16) ([]byte, pft.Header, error) {
	if err := l.conn.SetReadDeadline(time.Now().Add(patience)); err != nil {
		return nil, pft.Header{}, err
	}
	for {
		size, err := l.conn.Read(l.buffer)
		if err != nil {
			return nil, pft.Header{}, err
		}
		if fragment, err := pft.Parse(l.buffer[:size]); err == nil && fragment.Pseq == pseq {
			return append([]byte(nil), l.buffer[:size]...), fragment.Header, nil
		}
	}
}

// awaitReceiver waits until the receiver has at most that many datagrams unread.
func (l *link) awaitReceiver(unread uint64) {
	for began := time.Now(); ; {
		read := l.receiver.Stats().Inputs[0].Fragments + l.kernelDropsAtReceiver
		if read+unread >= l.forwarded {
			return
		}
		switch waited := time.Since(began); {
		case waited > patience:
			l.kernelDropsAtReceiver += l.forwarded - read
			return
		case waited > time.Millisecond:
			time.Sleep(time.Millisecond)
		default:
			runtime.Gosched() // a sleep would last a whole millisecond
		}
	}
}

func (l *link) close() error {
	l.awaitReceiver(0)
	return l.conn.Close()
}
