package commands_test

import (
	"bytes"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/gen"
	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/fio"
	"github.com/dcp/dcp/pkg/pft"
)

func numbered(n, size int) []byte {
	return testenv.Must(gen.Wrap(uint16(n), gen.TestPacket(1, uint64(n), size)))
}

// records returns the whole records of a file, if it exists.
func (s shell) records(name string) (all []fio.Record) {
	file, _ := os.ReadFile(s.path(name))
	var d fio.Decoder
	testenv.Must(d.Write(file))
	d.End()
	for r, ok := d.Next(); ok; r, ok = d.Next() {
		all = append(all, r)
	}
	return all
}

func (s shell) awaitRecords(name string, count int) {
	s.t.Helper()
	testenv.Eventually(s.t, fmt.Sprint(count, " records in ", name), func() bool { return len(s.records(name)) >= count })
}

// udpInputs returns a socket to each of the first n addresses that the process listens on.
func (p *process) udpInputs(n int) (conns []net.Conn) {
	var found [][]string
	testenv.Eventually(p.t, "listeners", func() bool {
		found = regexp.MustCompile(`listening on (\S+) `).FindAllStringSubmatch(p.stderr.String(), n)
		return len(found) == n
	})
	for _, match := range found {
		conn := testenv.Must(net.Dial("udp", match[1]))
		p.t.Cleanup(func() { _ = conn.Close() })
		conns = append(conns, conn)
	}
	return conns
}

func udpSink(t testing.TB) *net.UDPConn {
	conn := testenv.Must(net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}))
	t.Cleanup(func() { _ = conn.Close() })
	_ = conn.SetReadBuffer(1 << 20)
	return conn
}

func nextDatagram(conn *net.UDPConn) []byte {
	_ = conn.SetReadDeadline(time.Now().Add(testenv.Patience))
	b := make([]byte, 2000)
	return b[:testenv.Must(conn.Read(b))]
}

func TestReplayPlaysUpToACutTailAndSaysSo(t *testing.T) {
	sh := newShell(t)
	for vector, offset := range map[string]int{"dream-af.fio": 5, "dream-pft-800.fio": 11, "bbc-af-timed.fio": 5, "bbc-pft-addr-timed.fio": 17, "bbc-raw.af": 5, "bbc-af.pcap": 5} {
		whole := testenv.ReadVector(t, "dream/"+vector)
		sh.write("cut", whole[:len(whole)-100])
		want := testenv.SplitAF(testenv.ReadVector(t, testenv.Manifest(t)["dream/"+vector]))[:5]
		began := time.Now()
		p := sh.run("dcp-send -i cut -o " + vector + ".af --speed 20")
		sh.expectFile(vector+".af", slices.Concat(want...))
		p.says("cut short, at byte ")
		if time.Since(began) < 4*400*time.Millisecond/20 && !strings.HasSuffix(vector, ".pcap") {
			t.Errorf("%s is not paced", vector)
		}
		if strings.HasSuffix(vector, ".fio") {
			p.says(fmt.Sprint("at byte ", len(bytes.Join(bytes.SplitN(whole, []byte(fio.Magic), offset+2)[:offset+1], []byte(fio.Magic)))))
		}
	}
}

func TestWrongByteInARecordIsNamedByItsOffset(t *testing.T) {
	sh := newShell(t)
	sh.run("dcp-send -i gen:test?size=968 --count 9 -o a.fio")
	file := sh.read("a.fio")
	file[3500] ^= 1
	sh.write("b.fio", file)
	sh.run("dcp-recv -i b*.fio -o out.af").says("bad CRC, at byte 3000 of b.fio")
}

func TestKilledRecorderGoesOnAndTheReplaySkipsThePause(t *testing.T) {
	sh := newShell(t)
	var want []byte
	for run := range 2 {
		p := sh.start("dcp-recv -i udp://127.0.0.1:0 -o a.fio")
		link := p.udpInputs(1)[0]
		for n := 3 * run; n < 3*run+3; n++ {
			want = append(want, numbered(n, 100)...)
			testenv.Must(link.Write(numbered(n, 100)))
		}
		sh.awaitRecords("a.fio", 3*run+3)
		testenv.Check(t, p.Process.Kill())
		_ = p.Wait()
		sh.write("a.fio", append(sh.read("a.fio"), sh.read("a.fio")[:50]...))
	}
	sh.run("dcp-send -i a.fio -o out.af --loop --count 6")
	sh.expectFile("out.af", want)
	if records := sh.records("a.fio"); time.Since(records[0].Time) > testenv.Patience || !fio.Resumed(records[3].Time) {
		t.Errorf("the times are %v and %v", records[0].Time, records[3].Time)
	}
}

func TestTapReplaysEachInputsLossAndOrder(t *testing.T) {
	sh := newShell(t)
	p := sh.start("dcp-recv -i udp://127.0.0.1:0 -i udp://127.0.0.1:0 -i udp://127.0.0.1:0 --tap tap.fio -o live.af --wait 10s")
	links, rng := p.udpInputs(2), testenv.Rand(1)
	sent := [2][][]byte{{[]byte("not DCP")}}
	testenv.Must(links[0].Write(sent[0][0]))
	var want []byte
	for n := range 10 {
		want = append(want, numbered(n, 1000)...)
		wire, layout, err := (&pft.Encoder{Config: pft.Config{FEC: 2}}).Append(nil, uint16(n), numbered(n, 1000))
		fragments := slices.Collect(slices.Chunk(testenv.Must(wire, err), layout.FragmentSize))
		for i, index := range rng.Perm(len(fragments))[1:] {
			sent[i%2] = append(sent[i%2], fragments[index])
			testenv.Must(links[i%2].Write(fragments[index]))
		}
	}
	sh.awaitRecords("tap.fio", len(sent[0])+len(sent[1]))
	testenv.Check(t, p.Process.Kill())
	_ = p.Wait()

	sh.run("dcp-recv -i tap.fio -o out.af --report r.json --tap copy.fio")
	sh.expectFile("out.af", want)
	if r := sh.report("r.json"); len(r.Inputs) != 3 || r.Inputs[0].Faults["not_dcp"] != 1 || len(r.Inputs[1].Faults) != 0 || r.Packets.Repaired != 10 {
		t.Errorf("%+v", r)
	}
	for input, datagrams := range sent {
		sink := udpSink(t)
		sh.run(fmt.Sprintf("dcp-recv -i copy.fio?input=%d --tap udp://%s -o out.af", input+1, sink.LocalAddr()))
		for n, want := range datagrams {
			if got := nextDatagram(sink); !bytes.Equal(got, want) {
				t.Fatalf("datagram %d of input %d is %.20x", n, input+1, got)
			}
		}
	}
	sh.start("dcp-recv -i copy.fio?input=4 -o out.af").exits(1).says("the input that input= names")
}

func TestFromAndToCutOneFileIntoAnother(t *testing.T) {
	sh := newShell(t)
	var file []byte
	for n := range 100 {
		file = testenv.Must(fio.Record{Unit: numbered(n, 68), Time: time.Date(2026, 1, 31, 14, 31, n, 0, time.UTC)}.Append(file))
	}
	sh.write("a.fio", file)
	for _, places := range [][2]string{
		{"1m", "90s"}, {"1MIN", "1m 30s"}, {"14:32", "14:32:30"}, {"15:32+01:00", "14:32:29.5z"}, {"2026-01-31 14:32 UTC", "2026-01-31t09:32:30-0500"},
	} {
		p := sh.command("dcp-send -i a.fio -o b.fio")
		p.Args = append(p.Args, "--from", places[0], "--to", places[1])
		p.start().exits(0)
		sh.expectFile("b.fio", file[6000:9000])
	}
	sh.start("dcp-send -i a.fio -o b.fio --from 2026-02-01").exits(1).says("runs from 2026-01-31T14:31:00.000Z")
	sh.expectFile("b.fio", file[6000:9000])
}

func TestWrongCallsForRecordingTouchNothing(t *testing.T) {
	sh := newShell(t)
	sh.write("r12.fio", numbered(0, 100))
	for line, want := range map[string]string{
		"-i r12.fio -o b.fio --from 90":             "offset with a unit",
		"-i r12.fio -o b.fio --from 9s --to 8s":     "must lie after",
		"-i udp://127.0.0.1:0 -o b.fio --loop":      "regular files",
		"-i r12.fio -o r%H.fio?keep=1s":             "the pattern takes in",
		"-i r*.fio -o r1.fio":                       "the pattern takes in",
		"-i r12.fio -o b.fio --tap ./r12.fio":       "same file",
		"-i gen:mdi -o b.fio?rotate=10m":            "write 10min or 10MB",
		"-i gen:mdi -o b.fio --tap jsonl:tap.jsonl": "a file or a udp",
	} {
		sh.start("dcp-send " + line).exits(2).says(want)
	}
	sh.expectFile("r12.fio", numbered(0, 100))
	if len(testenv.Must(filepath.Glob(sh.path("*")))) != 1 {
		t.Error("a file was made")
	}
}

func TestDablinPlaysALoopedRestampedCapture(t *testing.T) {
	t.Parallel()
	testenv.Program(t, "dablin")
	sh, _ := withMultiplex(t)
	sh.run("dcp-send -i in.pcap --loop --restamp --count 100 -o out.af")
	got := sh.dablin("out.af")
	if len(got) != 2 || !strings.Contains(got[1], "'DCP Large'") || len(testenv.SplitAF(sh.read("out.af"))) != 100 {
		t.Errorf("dablin says %q", got)
	}
}
