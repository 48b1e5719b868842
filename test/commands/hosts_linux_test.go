package commands_test

import (
	"encoding/json"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/gen"
	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/internal/testenv/installed"
)

const group = "dcp.udp.pft://239.1.2.3:9998?interface=eth0"

// A site is a host that verifies the group's stream, and records it.
type site struct {
	testenv.Host
	shell
	receiver *process
}

func startOn(sh shell, host testenv.Host, line string) *process {
	return sh.start(host.Command(filepath.Join(installed.Dir(), "dcp-") + line))
}

func newSite(t *testing.T, host testenv.Host) site {
	s := site{Host: host, shell: newShell(t)}
	s.receiver = startOn(s.shell, host, "recv --verify --wait 1s --report r.json -o out.af -i "+group)
	s.receiver.listening()
	return s
}

// awaitPackets waits until the site has delivered that many more.
func (s site) awaitPackets(count, size int) {
	s.t.Helper()
	length := func() int64 { return testenv.Must(os.Stat(s.path("out.af"))).Size() }
	testenv.Eventually(s.t, "a recording", func() bool { _, err := os.Stat(s.path("out.af")); return err == nil })
	wanted := length() + int64(count*size)
	testenv.Eventually(s.t, "more packets", func() bool { return length() >= wanted })
}

func (s site) stop() (report, gen.Counts) {
	s.t.Helper()
	testenv.Check(s.t, s.receiver.Process.Signal(os.Interrupt))
	s.receiver.exits(0).says("verified")
	var verified struct{ Verify gen.Counts }
	testenv.Check(s.t, json.Unmarshal(s.read("r.json"), &verified))
	return s.report("r.json"), verified.Verify
}

// lose has nftables drop the DCP datagrams that match, and returns their counter.
func lose(t *testing.T, host testenv.Host, match string) func() int {
	testenv.Program(t, "nft")
	host.Run("nft add table ip link")
	host.Run("nft add chain ip link in { type filter hook input priority 0 ; }")
	host.Run("nft add rule ip link in udp dport 9998 " + match + " counter drop")
	return func() int {
		return testenv.Must(strconv.Atoi(regexp.MustCompile(`packets (\d+)`).FindStringSubmatch(host.Run("nft list table ip link"))[1]))
	}
}

func TestMulticastToHostsThatLoseDifferently(t *testing.T) {
	t.Parallel()
	testenv.InNamespace(t, func() {
		hosts := testenv.Hosts(t, 4)
		// Each packet has 11 fragments, and survives the loss of 2. The second site
		// loses 2 of every packet, and the third 3 of the sixth packet in each ten.
		mild, heavy := lose(t, hosts[2], "numgen inc mod 11 3-4"), lose(t, hosts[3], "numgen inc mod 110 55-57")
		sites := []site{newSite(t, hosts[1]), newSite(t, hosts[2]), newSite(t, hosts[3])}
		startOn(newShell(t), hosts[0], "send -i gen:test?size=5084&rate=200 --count 100 -o "+group+"&fec=2").exits(0)
		for i, want := range []struct{ delivered, repaired, lost int }{{100, 0, 0}, {100, 100, 0}, {90, 0, 10}} {
			r, verified := sites[i].stop()
			if r.Packets.Delivered != want.delivered || r.Packets.Repaired != want.repaired || r.Packets.Lost != want.lost ||
				verified != (gen.Counts{Right: uint64(want.delivered), Missing: uint64(want.lost), Runs: 1}) {
				t.Errorf("site %d: %+v, %+v", i+1, r.Packets, verified)
			}
		}
		if mild() != 200 || heavy() != 30 {
			t.Errorf("nftables dropped %d and %d", mild(), heavy())
		}
	})
}

func TestHostsOutliveACutLinkAndAKilledSender(t *testing.T) {
	t.Parallel()
	testenv.InNamespace(t, func() {
		const size, send = 2000, "send -i gen:test?size=2000&rate=200 --for 1m -o " + group + "&fec=2"
		hosts := testenv.Hosts(t, 3)
		steady, cut := newSite(t, hosts[1]), newSite(t, hosts[2])
		sender := startOn(newShell(t), hosts[0], send)
		cut.awaitPackets(20, size)

		testenv.IP(t, "link set "+cut.Port+" down")
		steady.awaitPackets(60, size)
		testenv.IP(t, "link set "+cut.Port+" up")
		cut.AwaitLink()
		cut.awaitPackets(100, size)

		testenv.Check(t, sender.Process.Kill())
		sender.exits(-1)
		time.Sleep(100 * time.Millisecond)
		startOn(newShell(t), hosts[0], "send -i gen:test?size=2000&rate=200 --count 50 -o "+group+"&fec=2").exits(0)

		if r, verified := steady.stop(); r.Packets.Lost != 0 || r.Restarts != 1 || verified.Runs != 2 || verified.Missing != 0 {
			t.Errorf("the site that kept its link: %+v, %+v", r, verified)
		}
		if r, verified := cut.stop(); r.Packets.Lost < 10 || r.Restarts != 1 || verified.Runs != 2 || verified.Missing != uint64(r.Packets.Lost) {
			t.Errorf("the site that was cut off: %+v, %+v", r, verified)
		}
		ending := func(s site) string { out := s.read("out.af"); return string(out[len(out)-50*size:]) }
		if ending(steady) != ending(cut) || ending(cut)[6:8] != "\x00\x00" {
			t.Error("the sites do not both end with the whole second run")
		}
	})
}

func TestProxyBetweenTwoGroups(t *testing.T) {
	t.Parallel()
	testenv.InNamespace(t, func() {
		sh := newShell(t)
		receiver := sh.start("dcp-recv --verify --count 8 -o out.af -i udp://239.1.2.4:9998?interface=lo")
		proxy := sh.start("dcp-soak proxy --drop 3,5 -i udp://239.1.2.3:9998?interface=lo -o udp://239.1.2.4:9998?interface=lo&ttl=4")
		receiver.listening()
		proxy.listening()
		sh.run("dcp-send -i gen:test --count 10 -o udp://239.1.2.3:9998?interface=lo")
		receiver.exits(0).says("8 packets right", "2 missing")
		proxy.interrupt().exits(0).says("TTL 4")
	})
}
