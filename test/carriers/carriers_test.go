// Package carriers_test takes DCP out of its carriers as a program would.
package carriers_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/transport"
)

func vector(t *testing.T, name string) []byte { return testenv.ReadVector(t, "carriers/"+name) }

func path(t *testing.T, address string) string {
	name, query, _ := strings.Cut(address, "?")
	return strings.TrimSuffix(testenv.Vector(t, "carriers/"+name)+"?"+query, "?")
}

func open(t *testing.T, address string) *dcp.Receiver {
	t.Helper()
	r, err := dcp.NewReceiver(dcp.ReceiverConfig{}, address)
	testenv.Check(t, err)
	t.Cleanup(func() { _ = r.Close() })
	return r
}

// receive reads until the end, or until it has that many bytes.
func receive(t *testing.T, r *dcp.Receiver, size int) (all []byte, err error) {
	ctx, cancel := context.WithTimeout(t.Context(), testenv.Patience)
	defer cancel()
	for len(all) < size {
		p, err := r.Receive(ctx)
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			return all, err
		}
		all = append(all, p.Bytes...)
	}
	return all, nil
}

const everything = 1 << 30

func expect(t *testing.T, r *dcp.Receiver, size int, want []byte) {
	t.Helper()
	if got, err := receive(t, r, size); err != nil || !bytes.Equal(got, want) {
		t.Fatalf("%d bytes, want %d, or other bytes: %v", len(got), len(want), err)
	}
}

var manifest = map[string]string{
	"mpe-plain.ts": "a.af", "mpe-packed.ts?port=5004": "a.af", "mpe-packed.ts?host=239.10.1.2": "b.af",
	"mpe-two-pids.ts?pid=4121": "a.af", "mpe-two-pids.ts?pid=0x101A": "b.af", "mpe-options.ts": "b.af", "mpe-damaged.ts": "a.af",
	"mpe-192.m2ts": "b.af", "mpe-204.ts": "b.af", "mpe-udp.pcap": "b.af", "mpe-rtp.pcap": "b.af",
	"gse-udp.pcap": "a.af", "gse-labels-udp.pcap": "b.af", "gse.bbf?port=5004": "a.af", "gse.bbf?port=5006": "b.af",
	"gse-pseudo.ts?isi=171": "a.af", "gse-pseudo.ts?isi=172": "b.af", "gse-rtp.pcap": "b.af",
	"tcp-midstream.pcap": "tcp-midstream.af", "vxlan.pcap": "a.af", "erspan2.pcap": "b.af", "erspan3.pcap": "b.af",
	"audioenc-sti-af.fio": "audioenc-sti-af.af", "audioenc-sti-pft-fec2.fio": "audioenc-sti-pft-fec2.af",
}

func TestFiles(t *testing.T) {
	for address, want := range manifest {
		t.Run(address, func(t *testing.T) {
			r := open(t, path(t, address))
			expect(t, r, everything, vector(t, want))
			faults := r.Stats().Inputs[0].Faults
			if address == "mpe-damaged.ts" && (faults["ts_continuity"] != 11 || faults["bad_section"] != 10) || address != "mpe-damaged.ts" && len(faults) > 0 {
				t.Errorf("faults: %v", faults)
			}
		})
	}
}

func TestLive(t *testing.T) {
	for address, want := range manifest {
		name, query, _ := strings.Cut(address, "?")
		if !strings.HasSuffix(name, "ts") {
			continue
		}
		stride := map[string]int{"mpe-192.m2ts": 4, "mpe-204.ts": 16}[name] + 188
		for _, way := range []string{"udp", "rtp", "tcp"} {
			t.Run(address+"/"+way, func(t *testing.T) {
				t.Parallel()
				network, prefix := strings.Replace(way, "rtp", "udp", 1), []byte(nil)
				if way == "rtp" {
					prefix = testenv.Hex("9121 0001 00000000 00000001 00000002 beef0001 00000000")
				}
				stream, want := vector(t, name), vector(t, want)
				r := open(t, network+"://127.0.0.1:0?end=server&"+query)
				conn := testenv.Must(net.Dial(network, r.Stats().Inputs[0].Local.String()))
				defer func() { _ = conn.Close() }()
				sent := 0
				for i, packets := range slices.Collect(slices.Chunk(stream, 7*stride)) {
					sent += testenv.Must(conn.Write(slices.Concat(prefix, packets)))
					if i%40 == 39 {
						testenv.Eventually(t, "room in the socket", func() bool { return r.Stats().Inputs[0].Bytes == uint64(sent) })
					}
				}
				expect(t, r, len(want), want)
			})
		}
	}
}

func TestSeveralFlowsAreListedWithTheirLabels(t *testing.T) {
	for name, choices := range map[string][]string{
		"mpe-packed.ts": {"?port=5004", "?port=5006"}, "mpe-two-pids.ts": {"?pid=4121", "?pid=4122"}, "gse-pseudo.ts": {"?isi=171", "?isi=172"},
	} {
		_, err := dcp.NewReceiver(dcp.ReceiverConfig{}, path(t, name))
		for _, part := range append(choices, `"Carrier A"`, `"Carrier B"`) {
			if !errors.Is(err, transport.ErrAddress) || !strings.Contains(err.Error(), part) {
				t.Errorf("%s: no %s in: %v", name, part, err)
			}
		}
	}
}

const pcapHeader = 24

func TestOnePlainFlowIsPreferred(t *testing.T) {
	plain := filepath.Join(t.TempDir(), "plain.pcap")
	convert(t, path(t, "a.af"), plain)
	both := testenv.File(t, "both.pcap", slices.Concat(vector(t, "mpe-udp.pcap"), testenv.Must(os.ReadFile(plain))[pcapHeader:]))
	expect(t, open(t, both), everything, vector(t, "a.af"))
	expect(t, open(t, both+"?pid=701"), everything, vector(t, "b.af"))
}

func TestFileWithoutDCPSaysWhatItHolds(t *testing.T) {
	unknown := vector(t, "vxlan.pcap")
	copy(unknown[20:], []byte{150, 0})
	cut := vector(t, "erspan2.pcap")[:pcapHeader+16+120]
	copy(cut[pcapHeader+8:], []byte{120, 0})
	for want, file := range map[string][]byte{
		"transport stream with MPE; 61 UDP datagrams, the last to 127.0.0.1:4000": vector(t, "tsduck-mpe.ts"),
		"unknown link type 150": unknown, "snap length of 120": cut,
	} {
		_, err := receive(t, open(t, testenv.File(t, "file", file)), everything)
		if !errors.Is(err, dcp.ErrNoDCP) || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q in: %v", want, err)
		}
	}
}

func convert(t *testing.T, from, to string) {
	t.Helper()
	out := testenv.Must(transport.OpenOutput(testenv.Must(transport.ParseAddress(to)), transport.OutputOptions{}))
	for _, packet := range testenv.SplitAF(testenv.Must(receive(t, open(t, from), everything))) {
		testenv.Check(t, out.Write(t.Context(), transport.Burst{Bytes: packet}))
	}
	testenv.Check(t, out.Close(t.Context()))
}

func TestETIIsWhatTheMultiplexerWrites(t *testing.T) {
	want, out := vector(t, "a-raw.eti"), filepath.Join(t.TempDir(), "out.eti")
	for from, query := range map[string]string{"a.af": "?mnsc=swap", "a-raw.eti": "", "a-framed.eti": "", "a-streamed.eti": ""} {
		convert(t, path(t, from), out+query)
		if !bytes.Equal(testenv.Must(os.ReadFile(out)), want) {
			t.Errorf("%s gives other frames", from)
		}
	}
	// This ensemble has no timestamps, so nothing is lost.
	expect(t, open(t, path(t, "b-streamed.eti?mnsc=swap")), everything, vector(t, "b.af"))
}

func TestDablinPlaysOurETI(t *testing.T) {
	dablin, out := testenv.Program(t, "dablin"), filepath.Join(t.TempDir(), "out.eti")
	t.Parallel()
	convert(t, path(t, "a.af"), out)
	fromEDI := make(chan []byte)
	play := func(format, file string) []byte {
		audio, _ := exec.CommandContext(t.Context(), dablin, "-f", format, "-l", "Tone", "-u", file).Output() // the audio tells
		return audio
	}
	edi := path(t, "a.af")
	go func() { fromEDI <- play("edi", edi) }()
	if got, want := play("eti", out), <-fromEDI; len(want) == 0 || !bytes.Equal(got, want) {
		t.Errorf("%d bytes of audio, want %d, or other bytes", len(got), len(want))
	}
}

func TestOldRecordingNamedETI(t *testing.T) {
	recording := vector(t, "audioenc-sti-af.fio")
	old := testenv.File(t, "old.eti", recording)
	if _, err := transport.OpenOutput(testenv.Must(transport.ParseAddress(old)), transport.OutputOptions{}); err == nil {
		t.Error("it was opened for writing")
	}
	expect(t, open(t, old), everything, vector(t, "audioenc-sti-af.af"))
}
