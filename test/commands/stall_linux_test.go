package commands_test

import (
	"errors"
	"io"
	"net"
	"net/http"
	"os"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/testenv"
)

// stalledPipe makes a named pipe that is full, and whose reader never reads.
func (s shell) stalledPipe(name string) *os.File {
	testenv.Check(s.t, syscall.Mkfifo(s.path(name), 0o600))
	pipe := testenv.Must(os.OpenFile(s.path(name), os.O_RDWR, 0))
	s.t.Cleanup(func() { _ = pipe.Close() })
	testenv.Check(s.t, pipe.SetWriteDeadline(time.Now().Add(200*time.Millisecond)))
	if _, err := pipe.Write(make([]byte, 2<<20)); !errors.Is(err, os.ErrDeadlineExceeded) {
		s.t.Fatalf("the pipe is not full: %v", err)
	}
	return pipe
}

// answersStatus waits until the status says that a packet has been delivered.
func (p *process) answersStatus() {
	p.t.Helper()
	testenv.Eventually(p.t, "a status with packets", func() bool {
		url := regexp.MustCompile(`status page at (\S+)`).FindStringSubmatch(p.stderr.String())
		if url == nil {
			return false
		}
		request := testenv.Must(http.NewRequestWithContext(p.t.Context(), http.MethodGet, strings.TrimSuffix(url[1], "/")+"/status.json", nil))
		response, err := (&http.Client{Timeout: testenv.Patience}).Do(request)
		testenv.Check(p.t, err)
		defer func() { _ = response.Body.Close() }()
		return regexp.MustCompile(`"delivered": ?[1-9]`).Match(testenv.Must(io.ReadAll(response.Body)))
	})
}

func TestNoStalledReaderHoldsUpTheEnd(t *testing.T) {
	t.Parallel()
	const source = "dcp-recv -i gen:test?size=1000 --speed 0 --status 127.0.0.1:0 "
	cases := []struct {
		flags  string
		status int
	}{
		{"-o /dev/null --tap pipe", 0},
		{"-o /dev/null --tap unopened", 0},
		{"-o pipe", 0},
		{"--dump", 0},
		{"--dump=fragments", 0},
		{"--count 9 --dump", 0},
		{"--count 9 --analyze", 1},
		{"--count 9 --report -", 1},
		{"--count 9 -o /dev/null --report pipe", 1},
	}
	sh := newShell(t)
	pipe := sh.stalledPipe("pipe")
	testenv.Check(t, syscall.Mkfifo(sh.path("unopened"), 0o600))
	start := func(line string) *process {
		p := sh.command(line)
		p.Stdout = pipe
		return p.start()
	}
	// All run at once, since each takes seconds to give up.
	var timed, signalled []*process
	for _, c := range cases {
		timed, signalled = append(timed, start(source+c.flags+" --for 1s")), append(signalled, start(source+c.flags))
	}
	unheard := sh.command("dcp-recv -i udp://127.0.0.1:0 -o /dev/null --for 1s")
	unheard.Stderr = pipe
	unheard.start()
	time.Sleep(time.Second) // for the queues to fill
	for i, p := range signalled {
		if strings.Contains(cases[i].flags, "--count") {
			testenv.Eventually(t, "the start", func() bool { return strings.Contains(p.stderr.String(), "status page") })
			time.Sleep(100 * time.Millisecond)
		} else {
			p.answersStatus()
		}
		testenv.Check(t, p.Process.Signal(syscall.SIGTERM))
	}
	for i, c := range cases {
		timed[i].exits(c.status)
		signalled[i].exits(c.status)
	}
	unheard.exits(0)
}

func TestNoStalledReaderHoldsUpAReload(t *testing.T) {
	t.Parallel()
	sh := newShell(t)
	const stream = "in = 'gen:test?size=1000'\nspeed = 0\nout = '/dev/null'\n"
	const idle = "[stream.idle]\nin = 'udp://127.0.0.1:0'\nout = 'idle.fio'\n"
	sh.write("c.toml", []byte(idle+"[stream.tapped]\ntap = 'pipe'\n"+stream+"[stream.dumped]\ndump = true\n"+stream))
	sh.stalledPipe("pipe")
	p := sh.command("dcp-recv --config c.toml --status 127.0.0.1:0")
	p.Stdout = sh.stalledPipe("stdout")
	p.start().answersStatus()
	time.Sleep(time.Second) // for the queues to fill
	p.answersStatus()
	sh.write("c.toml", []byte(idle))
	testenv.Check(t, p.Process.Signal(syscall.SIGHUP))
	testenv.Eventually(t, "the reload", func() bool { return strings.Contains(p.stderr.String(), "removed 2") })
	testenv.Check(t, p.Process.Signal(syscall.SIGTERM))
	p.exits(0)
}

func TestTheShortestWaitDoesNotSpinBehindAStalledOutput(t *testing.T) {
	t.Parallel()
	sh := newShell(t)
	sh.run("dcp-send -i gen:test?size=60000 --count 200 --speed 0 -o all.af")
	p := sh.command("dcp-recv -i - -o - --wait 0 --for 2s")
	p.Stdin, p.Stdout = strings.NewReader(string(sh.read("all.af"))), sh.stalledPipe("pipe")
	p.start().exits(0)
	if used := p.ProcessState.UserTime() + p.ProcessState.SystemTime(); used > 500*time.Millisecond {
		t.Errorf("waiting took %v of processor time", used)
	}
}

func TestADeafSystemdHoldsNothingUp(t *testing.T) {
	t.Parallel()
	sh := newShell(t)
	address := &net.UnixAddr{Name: sh.path("n"), Net: "unixgram"}
	socket := testenv.Must(net.ListenUnixgram("unixgram", address))
	defer func() { _ = socket.Close() }()
	// A new socket for each datagram, so that it is the listener's queue that fills.
	for err := error(nil); err == nil; {
		filler := testenv.Must(net.DialUnix("unixgram", nil, address))
		testenv.Check(t, filler.SetWriteDeadline(time.Now().Add(200*time.Millisecond)))
		_, err = filler.Write([]byte{0})
		testenv.Check(t, filler.Close())
	}
	p := sh.command("dcp-recv -i udp://127.0.0.1:0 -o /dev/null --for 500ms")
	p.Env = append(os.Environ(), "NOTIFY_SOCKET="+address.Name, "WATCHDOG_USEC=300000")
	p.start().exits(0).says("systemd could not be told READY=1")
}

// The unit restarts after any end but exit status 2. Go ends a panic as it does a SIGABRT.
func TestACrashIsNotTakenForAWrongCall(t *testing.T) {
	t.Parallel()
	sh := newShell(t)
	sh.write("c.toml", []byte("[stream.a]\nin = 'udp://127.0.0.1:0'\nout = 'a.fio'\n"))
	p := sh.start("dcp-recv --config c.toml")
	p.listening()
	testenv.Check(t, p.Process.Signal(syscall.SIGABRT))
	const bySignal = -1
	p.exits(bySignal).says("goroutine ")
	sh.write("c.toml", []byte("[stream.a]\nnonsense = 1\n"))
	sh.start("dcp-recv --config c.toml").exits(2)
}
