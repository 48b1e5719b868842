package commands_test

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/gen"
	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/pft"
)

const memoryCeiling = 256 << 20

// staysSmall waits for the process, and checks the most memory that it held. The
// figure of wait4 would not do, since it includes that of the parent.
func (p *process) staysSmall() {
	p.t.Helper()
	peak := 0
	for ; ; time.Sleep(2 * time.Millisecond) {
		text, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.Process.Pid))
		_, figure, running := strings.Cut(string(text), "VmHWM:")
		if !running {
			break
		}
		testenv.Must(fmt.Sscan(figure, &peak))
	}
	p.exits(0)
	p.t.Logf("peak memory: %d MiB", peak>>10)
	if peak<<10 >= memoryCeiling {
		p.t.Errorf("that is past %d MiB", memoryCeiling>>20)
	}
}

func fragment(h pft.Header, payload []byte) []byte {
	return testenv.Must(pft.Fragment{Header: h, Payload: payload}.Append(nil))
}

// A flood writes one helping of bad input. A good packet follows each.
type flood func(helping int, write func([]byte))

var helpings = testenv.Size(10, 20)

func repeated(times int, unit func(n int) []byte) flood {
	return func(helping int, write func([]byte)) {
		for i := range times {
			write(unit(helping*times + i))
		}
	}
}

func TestBadInputIsCountedAndCostsNoGoodPacket(t *testing.T) {
	noise := testenv.Noise(testenv.Rand(1), 1<<20)
	filler := bytes.Repeat([]byte{0x55}, 16000)
	stranger := func(n int) pft.Address { return pft.Address{Present: true, Source: uint16(n >> 14), Dest: 9} }
	for name, c := range map[string]struct {
		flood flood
		cause string
	}{
		"noise":      {repeated(1, func(int) []byte { return noise }), "not_dcp"},
		"sync words": {repeated(1, func(int) []byte { return bytes.Repeat([]byte("AFPF"), 1<<16) }), "af_revision"},
		"LEN 2^32-1": {repeated(1000, func(int) []byte { return []byte("AF\xff\xff\xff\xff\x00\x01\x90T") }), "too_large"},
		"lying LEN":  {repeated(10_000, func(int) []byte { return []byte("AF\x00\x0f\x00\x00\x00\x01\x90T") }), "bad_length af_crc truncated"},
		"Fcount 2^24-1": {repeated(1000, func(n int) []byte {
			return fragment(pft.Header{Pseq: uint16(n), Count: 1<<24 - 1}, filler[:100])
		}), "too_large"},
		"small partial packets": {repeated(10_000, func(n int) []byte {
			return fragment(pft.Header{Pseq: uint16(n), Index: 5, Count: 1 << 20, Address: stranger(n)}, filler[:1])
		}), "evicted"},
		"large partial packets": {repeated(1000, func(n int) []byte {
			return fragment(pft.Header{Pseq: uint16(n / 10), Index: n % 10, Count: 60, Address: stranger(n)}, filler)
		}), "evicted"},
		"one packet without end": {repeated(1000, func(n int) []byte {
			return fragment(pft.Header{Pseq: 30000, Index: n % 59, Count: 60}, fmt.Appendf(filler[:15000:15000], "%08d", n))
		}), "conflicts"},
		"one data byte a codeword": {repeated(500, func(n int) []byte {
			return fragment(pft.Header{Pseq: 30000 + uint16(n/3000), Index: n % 3000, Count: 3100, FEC: true, K: 1}, filler)
		}), "evicted"},
		"conflicting headers": {repeated(1000, func(n int) []byte {
			return fragment(pft.Header{Pseq: uint16(n / 1000), Index: 1, Count: 20 + n%1000, FEC: true, K: uint8(1 + n%207)}, filler[:500])
		}), "conflicts"},
	} {
		var want []byte
		stream := func(dst io.Writer) {
			want = nil
			for n := range helpings {
				good := testenv.Must(gen.Wrap(uint16(n), gen.TestPacket(1, uint64(n), 3000)))
				wire, layout, err := (&pft.Encoder{Config: pft.Config{FEC: 2}}).Append(nil, uint16(n), good)
				testenv.Check(t, err)
				// The flood falls in the middle of the packet, and neither half suffices.
				half := layout.Count / 2 * layout.FragmentSize
				_, _ = dst.Write(wire[:half])
				c.flood(n, func(b []byte) { _, _ = dst.Write(b) })
				_, _ = dst.Write(wire[half:])
				want = append(want, good...)
			}
		}
		for _, input := range testenv.Size([]string{"-"}, []string{"file", "-"}) {
			t.Run(name+"/"+input, func(t *testing.T) {
				sh := newShell(t)
				receiver := sh.command("dcp-recv -o out.af --wait 20s --report r.json -i " + input)
				file := testenv.Must(os.Create(sh.path("file")))
				defer func() { _ = file.Close() }()
				stream(file)
				testenv.Must(file.Seek(0, io.SeekStart))
				receiver.Stdin = struct{ io.Reader }{file} // through a pipe, which is live
				receiver.start().staysSmall()
				sh.expectFile("out.af", want)
				r := sh.report("r.json")
				if !slices.ContainsFunc(strings.Fields(c.cause), func(cause string) bool { return r.Inputs[0].Faults[cause]+r.Reassembly[cause] > 0 }) {
					t.Errorf("nothing is counted as %s: %+v", c.cause, r)
				}
			})
		}
	}
}

// Here every queue fills at once: the pool, and the packets behind gaps.
func TestEveryLimitAtOnce(t *testing.T) {
	sh := newShell(t)
	receiver := sh.command("dcp-recv -i - -o " + os.DevNull + " --wait 20s --report r.json")
	pipe := testenv.Must(receiver.StdinPipe())
	receiver.start()
	packets := testenv.Size(150, 400)
	go func() {
		defer func() { _ = pipe.Close() }()
		payload := bytes.Repeat([]byte{0x55}, 1<<20-af.Overhead)
		for n := range packets {
			_, _ = pipe.Write(testenv.Must(af.New(uint16(2*n), payload).Append(nil)))
			for index := range 59 {
				_, _ = pipe.Write(fragment(pft.Header{Pseq: uint16(n), Index: index, Count: 60}, payload[:16000]))
			}
		}
	}()
	receiver.staysSmall()
	if r := sh.report("r.json"); r.Packets.Delivered != packets || r.Reassembly["evicted"] == 0 {
		t.Fatalf("%+v", r)
	}
}

func TestDeepNesting(t *testing.T) {
	sh := newShell(t)
	nested := func(levels int) string {
		return strings.Repeat(`{"name":"nest","items":[`, levels-1) + `{"name":"leaf","hex":""}` + strings.Repeat("]}", levels-1)
	}
	var lines string
	for _, levels := range []int{32, 33, 100_000, 1} {
		lines += `{"items":[` + nested(levels) + "]}\n"
	}
	receiver := sh.command("dcp-recv -i jsonl:- -o out.af --report r.json")
	receiver.Stdin = strings.NewReader(lines)
	receiver.start().staysSmall()
	if r := sh.report("r.json"); r.Packets.Delivered != 2 || r.Inputs[0].Faults["too_deep"] != 2 {
		t.Fatalf("%+v", r)
	}
}
