package soak

import (
	"context"
	"errors"
	"fmt"
	"io"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/pft"
)

const (
	// The receiver may have window datagrams or windowBytes unread on a path. They
	// fit the smallest usual socket buffer, so that all loss is the model's.
	window      = 64
	windowBytes = 80 << 10
	// poll is how often the relays are asked for answers and requests.
	poll = time.Millisecond
)

// loopback is a dcp.Sender and a dcp.Receiver, with a relay on each path.
type loopback struct {
	config     Config
	started    time.Time
	watch      stopwatch
	receiver   *dcp.Receiver
	relays     []*relay
	lastPath   int
	deaf       bool // the receiver has stopped reading
	streamTime time.Duration
	// planned and sent count datagrams. The sender may be ahead.
	planned, sent uint64

	// A paced sender has a goroutine of its own, which the links cannot hold up.
	sender      *dcp.Sender
	outputs     []string
	stopSending context.CancelFunc
	sending     sync.WaitGroup
	sendErr     error

	closed  chan struct{}
	reading sync.WaitGroup

	mu         sync.Mutex
	deliveries []delivery
	receiveErr error
}

func openLoopback(c Config) (_ *loopback, err error) {
	l := &loopback{config: c, closed: make(chan struct{})}
	input := "dcp.udp.pft://127.0.0.1:0"
	if c.Resend {
		input += "?resend=1"
	}
	inputs := slices.Repeat([]string{input}, len(c.Paths))
	l.receiver, err = dcp.NewReceiver(dcp.ReceiverConfig{Wait: c.Wait}, inputs...)
	if err != nil {
		return nil, err
	}
	sending, stop := context.WithCancel(context.Background())
	l.stopSending, l.started = stop, time.Now()
	l.reading.Go(l.receive)
	l.reading.Go(func() { l.watch.run(l.closed) })
	err = l.openRelays()
	if err == nil {
		l.sender, err = dcp.NewSender(dcp.SenderConfig{}, l.outputs...)
	}
	if err != nil {
		_, closeErr := l.close()
		return nil, errors.Join(err, closeErr)
	}
	if c.paced() {
		l.sending.Go(func() { l.sendErr = l.sendAll(sending) })
	}
	return l, nil
}

func (l *loopback) openRelays() error {
	for i, input := range l.receiver.Stats().Inputs {
		r, err := openRelay(input.Local, &l.watch)
		if err != nil {
			return err
		}
		l.relays = append(l.relays, r)
		l.reading.Go(func() { r.read(l.closed) })

		f := l.config.fragmenting(i)
		output := fmt.Sprintf("dcp.udp.pft://%s?fec=%s&maxpaklen=%d", r.conn.LocalAddr(), FormatFEC(f.FEC), f.MTU)
		if f.Chunk != 0 && f.FEC != pft.NoFEC {
			output += fmt.Sprint("&chunk=", f.Chunk)
		}
		if span := l.config.span(); span > 0 {
			output += fmt.Sprintf("&spread=%dns", span)
		}
		if l.config.Resend {
			output += "&resend=1"
		}
		l.outputs = append(l.outputs, output)
	}
	return nil
}

func (l *loopback) receive() {
	for {
		packet, err := l.receiver.Receive(context.Background())
		l.mu.Lock()
		if err == nil {
			l.deliveries = append(l.deliveries, delivery{packet.Seq, packet.Bytes, l.now()})
		} else if !errors.Is(err, io.EOF) {
			l.receiveErr = err
		}
		l.mu.Unlock()
		if err != nil {
			return
		}
	}
}

func (l *loopback) now() time.Duration { return time.Since(l.started) }

func (l *loopback) awake() time.Duration { return l.watch.read() }

func (l *loopback) deadline(asking bool) time.Duration {
	if asking && l.config.Resend {
		return l.streamTime + poll
	}
	return never
}

func (l *loopback) advance(ctx context.Context, streamTime time.Duration) {
	if l.config.Resend {
		ctx = context.WithoutCancel(ctx) // what has been sent needs its time to be fetched
	}
	if l.config.paced() {
		l.sleep(ctx, streamTime)
	} else if streamTime-l.streamTime > l.config.FramePeriod() { // the sender is down
		l.sleep(ctx, l.now()+l.config.downtime())
	}
	l.streamTime = streamTime
}

func (l *loopback) sleep(ctx context.Context, until time.Duration) {
	if remaining := until - l.now(); remaining > 0 {
		select {
		case <-time.After(remaining):
		case <-ctx.Done():
		}
	}
}

// sendAll is the goroutine of a paced sender.
func (l *loopback) sendAll(ctx context.Context) error {
	for n := range l.config.Packets {
		packet, err := l.config.packet(n)
		if err == nil && l.config.restartsAt(n) {
			err = l.restart()
		}
		l.sleep(ctx, l.config.streamTime(n))
		if err != nil || ctx.Err() != nil {
			return err
		}
		if err := l.sender.Forward(context.WithoutCancel(ctx), packet, time.Time{}); err != nil {
			return err
		}
	}
	return nil
}

func (l *loopback) send(n int64, packet []byte) error {
	if l.config.paced() {
		return nil
	}
	if l.config.restartsAt(n) {
		if err := l.restart(); err != nil {
			return err
		}
	}
	return l.sender.Forward(context.Background(), packet, time.Time{})
}

func (l *loopback) restart() (err error) {
	err = l.closeSender()
	if err == nil {
		l.sender, err = dcp.NewSender(dcp.SenderConfig{}, l.outputs...)
	}
	return err
}

func (l *loopback) closeSender() error {
	if l.sender == nil {
		return nil
	}
	err := l.sender.Close(context.Background())
	for _, output := range l.sender.Stats() {
		l.sent += output.Units
	}
	l.sender = nil
	return err
}

func (l *loopback) departed(path int, planned []byte) []byte {
	l.planned++
	return l.relays[path].take(planned, l.config.span())
}

func (l *loopback) talk(path int) (answers, requests [][]byte) {
	return l.relays[path].talk(l.started.Add(l.streamTime))
}

func (l *loopback) request(path int, datagram []byte) error { return l.relays[path].toSender(datagram) }

func (l *loopback) arrive(path int, datagram []byte) error {
	// The receiver has to see the datagrams in the order of the books.
	if path != l.lastPath {
		l.awaitReceiver(l.lastPath, 0)
		l.lastPath = path
	}
	r := l.relays[path]
	if _, err := r.conn.WriteToUDPAddrPort(datagram, r.exit); err != nil {
		return err
	}
	half := uint64(min(window, windowBytes/l.config.fragmenting(path).MTU)+1) / 2
	r.forwarded++
	if r.forwarded%half == 0 {
		l.awaitReceiver(path, half)
	}
	if l.deaf {
		return fmt.Errorf("the receiver has left its socket unread for %v", patience)
	}
	return nil
}

// awaitReceiver waits until the receiver has at most that many datagrams unread. With
// resend it cannot tell, since the input keeps answers to itself; but then the pace
// is that of a real stream.
func (l *loopback) awaitReceiver(path int, unread uint64) {
	r := l.relays[path]
	for began, awake := time.Now(), l.awake(); !l.deaf; {
		input := l.receiver.Stats().Inputs[path]
		// Only Linux counts its drops. Elsewhere, what never comes is taken for one.
		r.dropped = max(r.dropped, input.KernelDrops)
		switch waited := l.awake() - awake; {
		case input.Units+r.dropped+unread >= r.forwarded || l.config.Resend:
			return
		case waited > transitLimit && runtime.GOOS != "linux":
			r.dropped = r.forwarded - input.Units
			return
		case waited > patience:
			l.deaf = true
			return
		case time.Since(began) > time.Millisecond:
			time.Sleep(time.Millisecond)
		default:
			runtime.Gosched() // a sleep would last a whole millisecond
		}
	}
}

func (l *loopback) overflows() (dropped uint64) {
	for path, r := range l.relays {
		unread := r.forwarded
		if runtime.GOOS != "linux" {
			unread = 0 // a drop shows only once all else has been read
		}
		l.awaitReceiver(path, unread)
		dropped += r.dropped
	}
	return dropped
}

func (l *loopback) collect(dst []delivery) []delivery {
	l.mu.Lock()
	defer l.mu.Unlock()
	dst = append(dst, l.deliveries...)
	l.deliveries = nil
	return dst
}

func (l *loopback) close() (droppedAtLinks uint64, _ error) {
	l.stopSending()
	l.sending.Wait()
	errs := []error{l.sendErr, l.closeSender()}
	if l.sent < l.planned {
		errs = append(errs, fmt.Errorf("the sender has sent %d datagrams, not %d", l.sent, l.planned))
	}
	for path := range l.relays {
		l.awaitReceiver(path, 0)
	}
	close(l.closed)
	for _, r := range l.relays {
		errs = append(errs, r.conn.Close())
		droppedAtLinks += r.missing
	}
	l.receiver.Stop()
	l.reading.Wait()
	return droppedAtLinks, errors.Join(append(errs, l.receiveErr, l.receiver.Close())...)
}
