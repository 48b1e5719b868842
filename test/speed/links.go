//go:build linux

package main

import (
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
func mebibytes(cmd *exec.Cmd, name string) (float64, error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", cmd.Process.Pid))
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

// measureFlood has a generator send 500 Mbit/s over loopback UDP with fec=2 to dcp-recv.
func (dir workshop) measureFlood() error {
	const rate, seconds = 10_417, 10
	free, err := listen()
	if err != nil {
		return err
	}
	if err := free.Close(); err != nil {
		return err
	}
	receiver, err := dir.start("dcp-recv", "report.json", "-i", addressOf(free))
	if err != nil {
		return err
	}
	time.Sleep(settling)

	sent, began := rate*seconds, time.Now()
	sender := dir.command("dcp-send", "-i", fmt.Sprintf("gen:test?size=%d&rate=%d", dabSize, rate),
		"-o", addressOf(free)+"?fec=2", "--count", strconv.Itoa(sent))
	sendErr := failure(sender, sender.Run())
	took := time.Since(began)
	time.Sleep(settling)
	memory, memoryErr := mebibytes(receiver.Cmd, "RssAnon")
	delivered, err := receiver.stop()
	if err := errors.Join(sendErr, memoryErr, err); err != nil {
		return err
	}
	share := func(cmd *exec.Cmd) float64 { return 100 * cpuTimeOf(cmd).Seconds() / took.Seconds() }
	fmt.Printf("A flood: %d of %d packets in %.1f s (%.1f Mbit/s); sender %.2f%% of a core; receiver %.2f%% and %.1f MiB\n",
		delivered, sent, took.Seconds(), 8*megabytesPerSecond(delivered*dabSize, took),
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
	resident, residentErr := mebibytes(relay.Cmd, "VmHWM")
	data, dataErr := mebibytes(relay.Cmd, "VmData")
	_, err = relay.stop()
	fmt.Printf("1,000 idle streams: at most %.0f MiB resident, %.0f MiB of data segment\n", resident, data)
	return errors.Join(residentErr, dataErr, err)
}
