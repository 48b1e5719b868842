// Package srt_test holds dcp's SRT against libsrt's srt-live-transmit, as whole programs on a
// bad path. The tests assert what does not depend on a quiet machine. The figures of the manual
// come from TestFigures.
package srt_test

import (
	"bytes"
	"flag"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/gen"
	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/internal/testenv/installed"
)

const (
	ms       = time.Millisecond
	dabFrame = 24 * ms
	drmFrame = 400 * ms
	// packetSize makes a DRM feed of 24 kbit/s.
	packetSize = 1200
	encrypted  = "passphrase=Correct-Horse-7"
)

func TestMain(m *testing.M) {
	_ = flag.Set("test.parallel", "8") // the tests mostly wait, and the command line overrides this
	installed.Main(m)
}

type program string

const (
	dcp    program = "dcp"
	libsrt program = "libsrt"
)

// A pairing says who is at the two ends.
type pairing struct {
	sender, receiver program
	callerSends      bool
}

func (p pairing) String() string {
	if p.callerSends {
		return fmt.Sprintf("%s calls and sends to %s", p.sender, p.receiver)
	}
	return fmt.Sprintf("%s listens and sends to %s", p.sender, p.receiver)
}

func inBothRoles(sender, receiver program) []pairing {
	return []pairing{{sender, receiver, true}, {sender, receiver, false}}
}

var mixed = slices.Concat(inBothRoles(dcp, libsrt), inBothRoles(libsrt, dcp))

// inParallel runs a test for each pairing. srt-live-transmit cannot be given a port of 0, so that
// happens in a namespace, where every port is free.
func inParallel(t *testing.T, pairings []pairing, test func(t *testing.T, p pairing)) {
	t.Parallel()
	testenv.Program(t, "srt-live-transmit")
	testenv.InNamespace(t, func() {
		for _, p := range pairings {
			t.Run(p.String(), func(t *testing.T) {
				t.Parallel()
				test(t, p)
			})
		}
	})
}

var portsTaken atomic.Uint32

func newPort() uint16 { return uint16(2000 + portsTaken.Add(1)) }

// An end is one of the two programs.
type end struct {
	t       *testing.T
	program program
	sends   bool
	// srt is its address without the settings, and udp where its feed comes from or goes to.
	srt, udp string
	settings string
	flags    string

	process *exec.Cmd
	log     *testenv.Log
}

func (e *end) start() {
	from, to := e.srt+"&"+e.settings, e.udp
	command := "dcp-recv"
	if e.sends {
		from, to, command = to, from, "dcp-send"
	}
	line := fmt.Sprintf("%s %s -i %s -o %s", command, e.flags, from, to)
	if e.program == libsrt {
		line = fmt.Sprintf("srt-live-transmit %s %s %s", e.flags, from, to)
	}
	described := installed.Command(e.t, line) // its time limit is too short for a drift
	process := exec.CommandContext(e.t.Context(), described.Path, described.Args[1:]...)
	e.process, e.log = process, &testenv.Log{}
	process.Stdout, process.Stderr = e.log, e.log
	process.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	testenv.Check(e.t, process.Start())
	e.t.Cleanup(func() { _ = process.Wait() })
}

func (e *end) stop(signal syscall.Signal) {
	testenv.Check(e.t, e.process.Process.Signal(signal))
	_ = e.process.Wait() // the signal has ended it
}

// A rig feeds numbered packets by UDP to a sender, and takes them from a receiver.
type rig struct {
	t                *testing.T
	sender, receiver *end
	caller, listener *end
	path             *path
	socket           *net.UDPConn
	entrance         netip.AddrPort

	mu sync.Mutex
	// arrived has the zero time for a packet that has not.
	sent, arrived []time.Time
	newest        int
}

func newRig(t *testing.T, p pairing, settings string) *rig {
	exit, listening, relayed := newPort(), newPort(), newPort()
	r := &rig{t: t, entrance: loopback(newPort()), newest: -1, path: newPath(t, relayed, listening, p.callerSends)}
	r.sender = &end{t: t, program: p.sender, sends: true, udp: fmt.Sprintf("udp://:%d", r.entrance.Port()), settings: settings}
	r.receiver = &end{t: t, program: p.receiver, udp: "udp://" + loopback(exit).String(), settings: settings}
	if p.receiver == dcp {
		r.receiver.flags = os.Getenv("DCP_SRT_FLAGS")
	}
	r.caller, r.listener = r.receiver, r.sender
	if p.callerSends {
		r.caller, r.listener = r.sender, r.receiver
	}
	r.caller.srt = fmt.Sprintf("srt://%s?mode=caller", loopback(relayed))
	r.listener.srt = fmt.Sprintf("srt://:%d?mode=listener", listening)
	r.socket = serve(t, exit, func(_ *net.UDPConn, _ netip.AddrPort, packet []byte) { r.arrive(packet) })
	return r
}

func numbered(n int) []byte {
	return testenv.Must(gen.Wrap(uint16(n), gen.TestPacket(1, uint64(n), packetSize)))
}

// arrive checks that packets come whole, once and in order.
func (r *rig) arrive(packet []byte) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for n := r.newest + 1; n < len(r.sent); n++ {
		if len(packet) > 8 && be.Uint16(packet[6:]) == uint16(n) && bytes.Equal(packet, numbered(n)) {
			r.newest, r.arrived[n] = n, time.Now()
			return
		}
	}
	r.t.Errorf("after packet %d came %.16x", r.newest, packet)
}

// A span is the packets from the first number up to the second.
type span [2]int

func (r *rig) feed(count int, period time.Duration) span {
	first, began := len(r.sent), time.Now()
	for i := range count {
		r.mu.Lock()
		r.sent, r.arrived = append(r.sent, time.Now()), append(r.arrived, time.Time{})
		r.mu.Unlock()
		_, _ = r.socket.WriteToUDPAddrPort(numbered(first+i), r.entrance) // the sender may not be running
		time.Sleep(time.Until(began.Add(time.Duration(i+1) * period)))
	}
	return span{first, first + count}
}

// feedUntilOneArrives returns once a packet of its own has.
func (r *rig) feedUntilOneArrives() {
	r.t.Helper()
	first, began := len(r.sent), time.Now()
	for len(r.delays(span{first, len(r.sent)})) == 0 {
		if time.Since(began) > testenv.Patience {
			r.t.Fatalf("nothing arrives\n%s\n%s", r.sender.log, r.receiver.log)
		}
		r.feed(1, dabFrame)
	}
}

func (r *rig) connect(link string) *rig {
	r.t.Helper()
	r.path.impair(link, 0)
	r.listener.start()
	r.caller.start()
	r.feedUntilOneArrives()
	return r
}

// delays are those of the packets that have arrived, shortest first.
func (r *rig) delays(s span) (all []time.Duration) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for n := s[0]; n < s[1]; n++ {
		if !r.arrived[n].IsZero() {
			all = append(all, r.arrived[n].Sub(r.sent[n]))
		}
	}
	slices.Sort(all)
	return all
}

// measure feeds so many packets, and others after them for the time that they may take.
func (r *rig) measure(count int, period, limit time.Duration) (delays []time.Duration) {
	s := r.feed(count, period)
	r.feed(int(limit/period)+1, period)
	return r.delays(s)
}

func within(delays []time.Duration, limit time.Duration) int {
	count, _ := slices.BinarySearch(delays, limit)
	return count
}

// longestSilence looks at the arrivals from a packet on.
func (r *rig) longestSilence(first int) (longest time.Duration) {
	r.mu.Lock()
	defer r.mu.Unlock()
	times := slices.DeleteFunc(slices.Clone(r.arrived[first:]), time.Time.IsZero)
	for i := 1; i < len(times); i++ {
		longest = max(longest, times[i].Sub(times[i-1]))
	}
	return longest
}
