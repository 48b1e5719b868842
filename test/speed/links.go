//go:build linux

package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// settling is long enough for a command to open its socket, or to empty it.
const settling = time.Second

// A node is a running command.
type node struct {
	*exec.Cmd
	report string
}

func (dir workshop) start(program, report string, args ...string) (node, error) {
	// --for ends a command that this program fails to stop.
	n := node{dir.command(program, append(args, "--report", report, "--for", "2m")...), dir.path(report)}
	return n, n.Start()
}

// stop ends the command, and returns how many packets it delivered.
func (n node) stop() (delivered int, err error) {
	if err := errors.Join(n.Process.Signal(os.Interrupt), n.Wait()); err != nil {
		return 0, failure(n.Cmd, err)
	}
	text, err := os.ReadFile(n.report)
	if err != nil {
		return 0, err
	}
	var report struct{ Packets struct{ Delivered int } }
	err = json.Unmarshal(text, &report)
	return report.Packets.Delivered, err
}

// mebibytes returns a figure of the running command's memory, by its name in the kernel.
// The one from wait4 would include that of this program, from before the exec.
func (n node) mebibytes(name string) (float64, error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", n.Process.Pid))
	match := regexp.MustCompile(name + `:\s*(\d+) kB`).FindSubmatch(status)
	if match == nil {
		return 0, errors.Join(err, errors.New("the kernel does not tell "+name))
	}
	kib, err := strconv.ParseFloat(string(match[1]), 64)
	return kib / 1024, err
}

func listen() (*net.UDPConn, error) {
	return net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
}

func addressOf(conn *net.UDPConn) string { return "dcp.udp.pft://" + conn.LocalAddr().String() }

// A link is a generator that sends over loopback UDP with fec=2 to dcp-recv.
type link struct {
	title      string
	size, rate int
	duration   time.Duration
	// relays makes the receiver send the stream on, also with fec=2.
	relays bool
	// delay and spread are the relay's, if it has them.
	delay, spread string
}

var links = []link{
	{title: "500 Mbit/s over loopback", size: 6000, rate: 10_417, duration: 10 * time.Second},
	// An EDI multiplex has a packet every 24 ms.
	{title: "Relay of 2 Mbit/s", size: 6000, rate: 42, duration: 30 * time.Second, relays: true},
	{title: "The same with timed release", size: 6000, rate: 42, duration: 30 * time.Second, relays: true, delay: "200ms"},
	{title: "The same with spread=95%", size: 6000, rate: 42, duration: 30 * time.Second, relays: true, delay: "200ms", spread: "95%"},
}

func (l link) measure(dir workshop) error {
	sink, err := listen()
	if err != nil {
		return err
	}
	defer func() { _ = sink.Close() }() // it is never read
	free, err := listen()
	if err != nil {
		return err
	}
	if err := free.Close(); err != nil {
		return err
	}
	args := []string{"-i", addressOf(free)}
	if l.relays {
		args = append(args, "-o", addressOf(sink)+"?fec=2&spread="+cmp.Or(l.spread, "0"))
	}
	if l.delay != "" {
		args = append(args, "--delay", l.delay)
	}
	receiver, err := dir.start("dcp-recv", "report.json", args...)
	if err != nil {
		return err
	}
	time.Sleep(settling)

	sent, began := l.rate*int(l.duration.Seconds()), time.Now()
	sender := dir.command("dcp-send", "-i", fmt.Sprintf("gen:test?size=%d&rate=%d", l.size, l.rate),
		"-o", addressOf(free)+"?fec=2", "--count", strconv.Itoa(sent))
	sendErr := failure(sender, sender.Run())
	took := time.Since(began)
	time.Sleep(settling)
	memory, memoryErr := receiver.mebibytes("RssAnon")
	delivered, err := receiver.stop()
	if err := errors.Join(sendErr, memoryErr, err); err != nil {
		return err
	}
	share := func(cmd *exec.Cmd) float64 { return 100 * cpuTimeOf(cmd).Seconds() / took.Seconds() }
	fmt.Printf("%s: %d of %d packets in %.1f s (%.1f Mbit/s); sender %.2f%% of a core; receiver %.2f%% and %.1f MiB\n",
		l.title, delivered, sent, took.Seconds(), 8*megabytesPerSecond(delivered*l.size, took),
		share(sender), share(receiver.Cmd), memory)
	return nil
}

// measureIdle runs a thousand streams that get no packet.
func (dir workshop) measureIdle() error {
	var config strings.Builder
	for i := range 1000 {
		fmt.Fprintf(&config, "[stream.s%d]\nin = 'udp://127.0.0.1:0'\n", i)
	}
	if err := os.WriteFile(dir.path("idle.toml"), []byte(config.String()), 0o600); err != nil {
		return err
	}
	relay, err := dir.start("dcp-recv", "report.json", "--config", "idle.toml")
	if err != nil {
		return err
	}
	time.Sleep(30 * time.Second)
	resident, residentErr := relay.mebibytes("VmHWM")
	data, dataErr := relay.mebibytes("VmData")
	_, err = relay.stop()
	fmt.Printf("1,000 idle streams: at most %.0f MiB resident, %.0f MiB of data segment\n", resident, data)
	return errors.Join(residentErr, dataErr, err)
}
