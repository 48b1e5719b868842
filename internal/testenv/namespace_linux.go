package testenv

import (
	"errors"
	"net"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"syscall"
	"testing"
)

const namespaceMarker = "DCP_TEST_IN_NAMESPACE"

// InNamespace runs body in a new network namespace, where only lo is up. A
// namespace belongs to a thread, so the test runs again in a process of its own.
// It never falls back to the host's network.
func InNamespace(t *testing.T, body func()) {
	t.Helper()
	Program(t, "ip")
	if os.Getenv(namespaceMarker) == t.Name() {
		for _, device := range Must(net.Interfaces()) {
			if device.Flags&net.FlagUp != 0 {
				t.Fatalf("%s is up, so this namespace is not new", device.Name)
			}
		}
		IP(t, "link set lo up multicast on")
		body()
		return
	}

	child := exec.CommandContext(t.Context(), Must(os.Executable()), "-test.v", "-test.run=^"+regexp.QuoteMeta(t.Name())+"$")
	child.Env = append(os.Environ(), namespaceMarker+"="+t.Name())
	Isolate(child)
	output, err := child.CombinedOutput()
	switch _, ran := errors.AsType[*exec.ExitError](err); {
	case err != nil && !ran:
		Missing(t, "a network namespace cannot be made here: "+err.Error())
	case err == nil && strings.Contains(string(output), "--- SKIP: "+t.Name()+" "):
		t.Skipf("%s", output)
	case err != nil || !strings.Contains(string(output), "--- PASS: "+t.Name()+" "):
		t.Fatalf("in the namespace: %v\n%s", err, output)
	}
}

// Isolate has a command start in a new network namespace, where no interface is up.
func Isolate(child *exec.Cmd) {
	child.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET, Pdeathsig: syscall.SIGKILL}
	if uid := os.Geteuid(); uid != 0 {
		child.SysProcAttr.Cloneflags |= syscall.CLONE_NEWUSER
		child.SysProcAttr.UidMappings = []syscall.SysProcIDMap{{HostID: uid, Size: 1}}
		child.SysProcAttr.GidMappings = []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}}
	}
}

// IP runs iproute2's ip once for each command. It is for use within InNamespace.
func IP(tb testing.TB, commands ...string) {
	tb.Helper()
	if os.Getenv(namespaceMarker) == "" {
		tb.Fatal("not in a test's own namespace")
	}
	for _, command := range commands {
		if output, err := exec.CommandContext(tb.Context(), "ip", strings.Fields(command)...).CombinedOutput(); err != nil {
			// Some systems hand out user namespaces without their capabilities.
			Missing(tb, "ip "+command+": "+string(output))
		}
	}
}
