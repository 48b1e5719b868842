package testenv

import (
	"fmt"
	"os/exec"
	"strings"
	"syscall"
	"testing"
)

// A Host is a network namespace of its own, whose eth0 is a port of a bridge.
type Host struct {
	// Address is that of eth0, and Port the name of its other end, on the bridge.
	Address, Port string

	tb  testing.TB
	pid int
}

// Hosts returns hosts on one bridge, with a route for multicast. It is for use
// within InNamespace, which the bridge is made in. They go when the test ends.
func Hosts(tb testing.TB, count int) []Host {
	tb.Helper()
	Program(tb, "nsenter")
	IP(tb, "link add bridge0 type bridge", "link set bridge0 up")
	var hosts []Host
	for i := 1; i <= count; i++ {
		// A process holds the namespace, since a named one would outlive a killed test.
		holder := exec.CommandContext(tb.Context(), Program(tb, "sleep"), "600")
		holder.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET, Pdeathsig: syscall.SIGKILL}
		Check(tb, holder.Start())
		tb.Cleanup(func() { _ = holder.Wait() }) // the test's context has killed it
		h := Host{Address: fmt.Sprint("192.0.2.", i), Port: fmt.Sprint("port", i), tb: tb, pid: holder.Process.Pid}
		IP(tb, fmt.Sprintf("link add %s type veth peer name eth0 netns %d", h.Port, h.pid), "link set "+h.Port+" master bridge0 up")
		h.Run("ip address add " + h.Address + "/24 dev eth0")
		h.Run("ip link set eth0 up")
		h.Run("ip route add 224.0.0.0/4 dev eth0")
		hosts = append(hosts, h)
	}
	for _, h := range hosts {
		h.AwaitLink()
	}
	return hosts
}

// AwaitLink returns when the bridge forwards to the host, and the host can send.
func (h Host) AwaitLink() {
	h.tb.Helper()
	Eventually(h.tb, h.Port+" forwarding", func() bool {
		port, _ := exec.CommandContext(h.tb.Context(), "ip", "-details", "link", "show", h.Port).Output()
		return strings.Contains(string(port), "state forwarding") && strings.Contains(h.Run("ip link show eth0"), "state UP")
	})
}

// Command returns the line that runs a command line on the host, as the same process.
func (h Host) Command(line string) string {
	return fmt.Sprintf("nsenter --target %d --net %s", h.pid, line)
}

// Run runs a command that sets the host up, and returns its output.
func (h Host) Run(line string) string {
	h.tb.Helper()
	words := strings.Fields(h.Command(line))
	output, err := exec.CommandContext(h.tb.Context(), words[0], words[1:]...).CombinedOutput()
	if err != nil {
		Missing(h.tb, line+": "+string(output)) // as on a kernel without nftables
	}
	return string(output)
}
