package commands_test

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/internal/testenv/installed"
)

func TestRealMultiplexByMulticast(t *testing.T) {
	t.Parallel()
	testenv.InNamespace(t, func() {
		first, want := withMultiplex(t)
		second := newShell(t)
		var receivers []*process
		for _, sh := range []shell{first, second} {
			p := sh.start(receiveMultiplex + "dcp.udp.pft://239.1.2.3:9998?interface=lo")
			p.listening()
			receivers = append(receivers, p)
		}
		first.run("dcp-send -i in.pcap -o dcp.udp.pft://239.1.2.3:9998?fec=2&interface=lo&ttl=16").says("interface lo with TTL 16")
		for i, sh := range []shell{first, second} {
			receivers[i].exits(0)
			sh.expectCleanStream(want)
		}
	})
}

func TestSignalsFlushAndARecordingGrows(t *testing.T) {
	sh := newShell(t)
	var want []byte
	for _, signal := range []os.Signal{os.Interrupt, syscall.SIGTERM, syscall.SIGHUP} {
		// The tests themselves may run under nohup.
		recorder := sh.start("env --default-signal=HUP " + filepath.Join(installed.Dir(), "dcp-recv") + " -i udp://127.0.0.1:0 -o today.fio --report r.json")
		sh.run("dcp-send -i gen:test --count 20 --speed 0 -o sent.af -o udp://" + recorder.listening())
		testenv.Check(t, recorder.Process.Signal(signal))
		time.Sleep(time.Millisecond)
		_ = recorder.Process.Signal(signal) // as timeout(1) does
		recorder.exits(0)
		if r := sh.report("r.json"); r.Packets.Delivered != 20 {
			t.Errorf("after %v: %+v", signal, r)
		}
		want = append(want, sh.read("sent.af")...)
	}
	sh.run("dcp-recv -i today.fio -o out.af")
	sh.expectFile("out.af", want)
}

func TestNohupKeepsAReceiverRunning(t *testing.T) {
	t.Parallel()
	sh := newShell(t)
	receiver := sh.start("nohup " + filepath.Join(installed.Dir(), "dcp-recv") + " -i udp://127.0.0.1:0 -o out.af --count 20")
	address := receiver.listening()
	testenv.Check(t, receiver.Process.Signal(syscall.SIGHUP))
	sh.run("dcp-send -i gen:test?rate=100 --count 20 -o sent.af -o udp://" + address)
	receiver.exits(0)
	sh.expectFile("out.af", sh.read("sent.af"))
}

func TestTerminalShowsProgress(t *testing.T) {
	t.Parallel()
	sh := newShell(t)
	sh.run("dcp-send -i gen:mdi -o long.af --count 1000")
	master := testenv.Must(os.OpenFile("/dev/ptmx", os.O_RDWR|unix.O_NOCTTY, 0))
	defer func() { _ = master.Close() }()
	testenv.Check(t, unix.IoctlSetPointerInt(int(master.Fd()), unix.TIOCSPTLCK, 0))
	name := fmt.Sprintf("/dev/pts/%d", testenv.Must(unix.IoctlGetInt(int(master.Fd()), unix.TIOCGPTN)))
	terminal := testenv.Must(os.OpenFile(name, os.O_RDWR|unix.O_NOCTTY, 0))
	defer func() { _ = terminal.Close() }()
	var screen testenv.Log
	go func() { _, _ = io.Copy(&screen, master) }()

	for line, want := range map[string]string{
		"dcp-recv -i long.af --speed 50": `\[#+ +\] +\d+% \d+ packets`,
		"dcp-recv -i udp://127.0.0.1:0":  `\r\ds 0 packets \(0.0/s\), 0 repaired, 0 lost`,
	} {
		p := sh.command(line)
		p.Stdout, p.Stderr = terminal, terminal
		p.start()
		testenv.Eventually(t, want, func() bool { return regexp.MustCompile(want).MatchString(screen.String()) })
		testenv.Check(t, p.Process.Signal(os.Interrupt))
		p.exits(0)
	}
}
