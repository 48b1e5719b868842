package commands_test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/internal/testenv/installed"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/mdi"
)

// A modulator reads one TCP connection, and never dials again.
type modulator struct {
	t      *testing.T
	mu     sync.Mutex
	frames []heardFrame
	err    error
}

type heardFrame struct {
	mdi.Frame
	packet dcp.Packet
	at     time.Time
}

func newModulator(t *testing.T, conn net.Conn) *modulator {
	m := &modulator{t: t}
	t.Cleanup(func() { _ = conn.Close() })
	go func() {
		for m.hear(conn) {
		}
	}()
	return m
}

func (m *modulator) hear(conn net.Conn) bool {
	wire := make([]byte, af.HeaderSize)
	_, err := io.ReadFull(conn, wire)
	var packet af.Packet
	if err == nil {
		wire = append(wire, make([]byte, binary.BigEndian.Uint32(wire[2:])+2)...)
		_, err = io.ReadFull(conn, wire[af.HeaderSize:])
	}
	if err == nil {
		packet, err = af.Parse(wire)
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.err = err
	if err == nil {
		frame, _ := mdi.Inspect(packet.Payload)
		m.frames = append(m.frames, heardFrame{frame, dcp.Packet{Packet: packet, Bytes: wire}, time.Now()})
	}
	return err == nil
}

func (m *modulator) heard() []heardFrame {
	m.t.Helper()
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.err != nil {
		m.t.Fatalf("the modulator's connection has ended after %d frames: %v", len(m.frames), m.err)
	}
	return m.frames
}

func (m *modulator) awaitMore(frames int) {
	m.t.Helper()
	wanted := len(m.heard()) + frames
	testenv.Eventually(m.t, "more frames", func() bool { return len(m.heard()) >= wanted })
}

// expectOneRun also logs the greatest lateness, which load may raise at will.
func (m *modulator) expectOneRun(mark mdi.Mark) {
	m.t.Helper()
	frames := m.heard()
	least, most := time.Hour, -time.Hour
	for i, f := range frames {
		least, most = min(least, f.at.Sub(f.Time)), max(most, f.at.Sub(f.Time))
		if f.Mark != mark {
			m.t.Errorf("frame %d has the mark %v", i, f.Mark)
		}
		if i == 0 {
			continue
		}
		last := frames[i-1]
		if f.packet.Seq != last.packet.Seq+1 || f.Counter != last.Counter+1 || f.Time.Sub(last.Time) != f.Period {
			m.t.Errorf("frame %d with SEQ %d follows %d with SEQ %d", f.Counter, f.packet.Seq, last.Counter, last.packet.Seq)
		}
		before, _ := last.packet.Signature()
		if now, signed := f.packet.Signature(); signed && (now.Run != before.Run || now.Counter != before.Counter+1) {
			m.t.Errorf("the signature %+v follows %+v", now, before)
		}
	}
	m.t.Logf("%d frames, at most %v late", len(frames), most-least)
}

// install replaces the shell's own dcp-recv as a package manager does.
func (s shell) install(program []byte) {
	// A child that another test starts meanwhile would keep the file busy.
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	testenv.Check(s.t, os.WriteFile(s.path("new"), program, 0o700))
	testenv.Check(s.t, os.Rename(s.path("new"), s.path("dcp-recv")))
}

func builtReceiver() []byte {
	return testenv.Must(os.ReadFile(filepath.Join(installed.Dir(), "dcp-recv")))
}

func (s shell) installedCommand(flags string) *process {
	s.install(builtReceiver())
	p := s.command("dcp-recv " + flags)
	p.Path, p.Args[0] = s.path("dcp-recv"), s.path("dcp-recv")
	return p
}

// upgrade installs the program anew, and waits until the process runs that file.
func (s shell) upgrade(p *process, ask func()) {
	s.t.Helper()
	const done = "has taken over on air"
	before := strings.Count(p.stderr.String(), done)
	s.install(builtReceiver())
	ask()
	testenv.Eventually(s.t, "the upgrade", func() bool { return strings.Count(p.stderr.String(), done) > before })
	if running := testenv.Must(os.Readlink(fmt.Sprintf("/proc/%d/exe", p.Process.Pid))); strings.HasSuffix(running, "(deleted)") {
		s.t.Errorf("it runs %s", running)
	}
}

func (p *process) askToUpgrade() { testenv.Check(p.t, p.Process.Signal(syscall.SIGUSR2)) }

func (p *process) showLogOnFailure() {
	p.t.Cleanup(func() {
		if p.t.Failed() {
			p.t.Log(&p.stderr)
		}
	})
}

func (p *process) dialOutput() *modulator {
	return newModulator(p.t, testenv.Must(net.Dial("tcp", p.logged(`listening on (\S+) .*output=dcp.tcp`))))
}

// trickle passes a TCP stream on so that a packet is always unfinished, and takes one client.
func trickle(t *testing.T, from string) string {
	listener := testenv.Must(net.Listen("tcp", "127.0.0.1:0"))
	t.Cleanup(func() { _ = listener.Close() })
	source := testenv.Must(net.Dial("tcp", from))
	t.Cleanup(func() { _ = source.Close() })
	go func() {
		client, err := listener.Accept()
		if err != nil {
			return
		}
		defer func() { _ = client.Close() }()
		for piece := make([]byte, 1009); err == nil; {
			if _, err = io.ReadFull(source, piece); err == nil {
				_, err = client.Write(piece)
			}
		}
	}()
	return listener.Addr().String()
}

func TestTheModulatorGetsEveryFrameOnceAcrossUpgrades(t *testing.T) {
	t.Parallel()
	const multiplexer = "dcp-send -i gen:mdi?mode=E&offset=4s -o "
	for name, c := range map[string]struct{ link, flags string }{
		"UDP, held":      {"dcp.udp.pft", "--release -1500ms"},
		"TCP, held":      {"tcp", "--release -3s"},
		"TCP, line code": {"hdlc", "--release -3s"},
		"UDP, untimed":   {"dcp.udp.pft", "--renumber"},
		"UDP, delayed":   {"udp", "--delay 700ms --fill 3"},
		"subscription":   {"subscription", "--release -3s"},
		"standby unused": {"dcp.udp.pft", "--release -3s --grid --standby gen:mdi?mode=E --hold 100ms --sign key"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newControlShell(t)
			s.run("dcp-send --new-key key")
			var source *process
			input := c.link + "://127.0.0.1:0"
			switch c.link {
			case "tcp":
				input = "tcp://" + trickle(t, s.start(multiplexer+input).listening())
			case "hdlc":
				input = "tcp://" + trickle(t, s.start(multiplexer+"tcp://127.0.0.1:0?framing=hdlc").listening()) + "?framing=hdlc"
			case "subscription":
				source = s.installedSource(multiplexer)
				input = "udp://" + source.logged(`listening on (\S+) .*output=`) + "?end=client"
			}
			relay := s.installedCommand("-i " + input + " -o tcp://127.0.0.1:0 -o air.fio --state state --status 0 --control token " + c.flags).start()
			relay.showLogOnFailure()
			if strings.HasSuffix(input, ":0") {
				s.start(multiplexer + c.link + "://" + relay.logged(`listening on (\S+) .*input=`))
			}
			relay.serves("status.json", http.StatusOK, `"delivered":1`)
			air := relay.dialOutput()
			air.awaitMore(3)
			s.upgrade(relay, relay.askToUpgrade)
			air.awaitMore(3)
			if source != nil {
				source.askToUpgrade()
				source.logged("has taken over on air")
			}
			s.upgrade(relay, func() { relay.answers("POST restart", "", http.StatusNoContent, "") })
			air.awaitMore(35)
			air.expectOneRun(mdi.Frame{}.Mark)
			frames := air.heard()
			relay.terminate()

			var recorded []byte
			for _, record := range s.records("air.fio") {
				recorded = append(recorded, record.Unit...)
			}
			var sent []byte
			for _, f := range frames {
				sent = append(sent, f.packet.Bytes...)
			}
			if !bytes.Contains(recorded, sent) {
				t.Error("the recording lacks what went on air")
			}
			h := s.history("--state state")
			if h.Missed+h.Fillers > 0 || h.Frames < len(frames) || len(h.Outages) > 0 && h.Standby == 0 || len(h.Outages) > 1 {
				t.Errorf("the air log has %+v", h)
			}
		})
	}
}

// installedSource starts a hub that serves subscribers, from the built command.
func (s shell) installedSource(multiplexer string) *process {
	return s.start("dcp-send -i tcp://" + s.start(multiplexer+"tcp://127.0.0.1:0").listening() + " -o udp://127.0.0.1:0?end=server")
}

func TestTheStandbyProgrammeRunsOnThroughAnUpgrade(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	listener := testenv.Must(net.Listen("tcp", "127.0.0.1:0"))
	t.Cleanup(func() { _ = listener.Close() })
	relay := s.installedCommand(fmt.Sprintf("-i udp://127.0.0.1:0 -o tcp://%s?end=client --release -1s --grid --standby gen:mdi?mode=E --hold 1h", listener.Addr())).start()
	relay.showLogOnFailure()
	air := newModulator(t, testenv.Must(listener.Accept()))
	air.awaitMore(3)
	s.upgrade(relay, relay.askToUpgrade)
	// A feed that is back has yet to earn the air.
	s.start("dcp-send -i gen:mdi?mode=E -o udp://" + relay.listening())
	air.awaitMore(15)
	s.upgrade(relay, relay.askToUpgrade)
	air.awaitMore(10)
	air.expectOneRun(mdi.MarkStandby)
}

func TestOrdersChangesAndTheUnitOutlastAnUpgrade(t *testing.T) {
	t.Parallel()
	s := newControlShell(t)
	systemd := testenv.Must(net.ListenPacket("unixgram", s.path("n")))
	t.Cleanup(func() { _ = systemd.Close() })
	var notices testenv.Log
	go func() { _, _ = io.Copy(&notices, systemd.(io.Reader)) }()
	relay := s.installedCommand("-i udp://127.0.0.1:0 -i udp://127.0.0.2:0 --switch --status 0 --control token -o got.af")
	relay.Env = append(os.Environ(), "NOTIFY_SOCKET="+s.path("n"), "WATCHDOG_USEC=600000")
	relay.start().showLogOnFailure()
	relay.answers("POST streams/default/switch", `{"input": 2}`, http.StatusNoContent, "")
	relay.answers("PATCH streams/default", `{"wait": "400ms"}`, http.StatusOK, "")
	s.upgrade(relay, func() {
		relay.answers("POST restart", "", http.StatusNoContent, "")
		relay.answers("POST restart", "", http.StatusConflict, "under way")
	})
	relay.hasOrders("1 2!")
	relay.answers("GET streams/default", "", http.StatusOK, `"wait":"400ms"`)
	installed.Logged(t, &notices, `(?s)READY=1.*SIGUSR2.*WATCHDOG=1.*READY=1.*WATCHDOG=1`)
	if strings.Contains(notices.String(), "STOPPING") {
		t.Errorf("systemd has heard %s", &notices)
	}
	relay.terminate()
}

const slowProgram = "#!/bin/sh\ni=0; while [ $i -lt 400000 ]; do i=$((i+1)); done; echo dcp handover 1"

// relayOnAir starts a relay with a feed, and returns once frames reach its modulator.
func (s shell) relayOnAir(config string) (*process, *modulator) {
	s.write("dcp.toml", []byte(config))
	relay := s.installedCommand("--config dcp.toml").start()
	relay.showLogOnFailure()
	s.start("dcp-send -i gen:mdi?mode=E -o udp://" + relay.logged(`listening on (\S+) .*input=`))
	air := relay.dialOutput()
	air.awaitMore(3)
	return relay, air
}

func TestARefusedUpgradeLeavesTheOldProgramOnAir(t *testing.T) {
	t.Parallel()
	s := newControlShell(t)
	const config = "status = 0\ncontrol = 'token'\n[stream.air]\nin = 'udp://127.0.0.1:0'\nout = 'tcp://127.0.0.1:0'\nrelease = '-1500ms'\n"
	relay, air := s.relayOnAir(config)

	s.write("dcp.toml", []byte(config+"wiat = '1s'\n"))
	relay.askToUpgrade()
	relay.logged("upgrade refused.*does not pass --check.*wiat")
	s.write("dcp.toml", []byte(config))
	for program, why := range map[string]string{
		"#!/bin/sh\necho no such key >&2; exit 2": "no such key",
		"#!/bin/sh\nexit 0":                       "cannot take over on air",
		slowProgram:                               "frames would be that late",
		"half a program":                          "exec format error",
	} {
		s.install([]byte(program))
		relay.answers("POST restart", "", http.StatusConflict, why)
	}
	relay.answers("PUT streams/test", `{"in": "gen:mdi", "out": "tcp://127.0.0.1:0"}`, http.StatusOK, "")
	relay.answers("POST restart", "", http.StatusConflict, "gen:mdi is not on the network")
	relay.answers("DELETE streams/test", "", http.StatusNoContent, "")
	air.awaitMore(3)

	s.upgrade(relay, relay.askToUpgrade)
	air.awaitMore(10)
	air.expectOneRun(mdi.Frame{}.Mark)
}

func TestAnUpgradeChangesTheProgramAndNothingElse(t *testing.T) {
	t.Parallel()
	const config = "status = 0\ncontrol = 'token'\n[stream.air]\nin = 'udp://127.0.0.1:0'\nout = 'tcp://127.0.0.1:0'\nrelease = '-1500ms'\n"
	edit := func(s shell, from, to string) { s.write("dcp.toml", []byte(strings.Replace(config, from, to, 1))) }
	reload := func(relay *process) {
		testenv.Check(relay.t, relay.Process.Signal(syscall.SIGHUP))
		relay.logged("reloaded dcp.toml")
	}
	glide := func(to string) func(shell, *process) {
		return func(s shell, relay *process) {
			edit(s, "-1500ms", to)
			reload(relay)
			relay.answers("POST restart", "", http.StatusConflict, "still gliding")
			time.Sleep(5 * time.Second) // 200 ms take 4.8 s
		}
	}
	// Each has an upgrade refused, and then removes the cause.
	for name, refuse := range map[string]func(shell, *process){
		"file not loaded": func(s shell, relay *process) {
			edit(s, "udp://127.0.0.1:0", "udp://127.0.0.1:0?interface=eht0")
			relay.answers("POST restart", "", http.StatusConflict, "reload first")
			s.write("dcp.toml", []byte(config))
		},
		"reload not applied": func(s shell, relay *process) {
			taken := testenv.Must(net.Listen("tcp", "127.0.0.1:0"))
			s.t.Cleanup(func() { _ = taken.Close() })
			edit(s, "tcp://127.0.0.1:0", "tcp://"+taken.Addr().String())
			reload(relay)
			relay.answers("POST restart", "", http.StatusConflict, "reload first")
			s.write("dcp.toml", []byte(config))
			testenv.Check(s.t, relay.Process.Signal(syscall.SIGHUP))
			relay.logged("(?s)reloaded dcp.toml.*reloaded dcp.toml")
		},
		"file changes meanwhile": func(s shell, relay *process) {
			relay.answers("POST restart", "", http.StatusNoContent, "")
			edit(s, "release", "relase")
			relay.logged("upgrade refused.*reload first")
			s.write("dcp.toml", []byte(config))
		},
		"program changes meanwhile": func(s shell, relay *process) {
			half := builtReceiver()[:3<<20]
			relay.answers("POST restart", "", http.StatusNoContent, "")
			s.install(half)
			relay.logged("upgrade refused.*has changed since its check")
		},
		"gliding earlier": glide("-1700ms"),
		"gliding later":   glide("-1300ms"),
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newControlShell(t)
			relay, air := s.relayOnAir(config)
			refuse(s, relay)
			air.awaitMore(3)
			s.upgrade(relay, relay.askToUpgrade)
			air.awaitMore(10)
			air.expectOneRun(mdi.Frame{}.Mark)
		})
	}
}
