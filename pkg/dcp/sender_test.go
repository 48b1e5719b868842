package dcp_test

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/tag"
	"github.com/dcp/dcp/pkg/transport"
	"github.com/dcp/dcp/profiles"
)

func forward(t *testing.T, stream []byte, addresses ...string) error {
	t.Helper()
	s := testenv.Must(dcp.NewSender(dcp.SenderConfig{}, addresses...))
	for _, p := range testenv.SplitAF(stream) {
		testenv.Check(t, s.Forward(t.Context(), p, time.Time{}))
	}
	return s.Close(t.Context())
}

func TestRealStreamsCrossEveryFormatUnchanged(t *testing.T) {
	for _, vector := range []string{"odr/small.af", "odr/large.af", "dream/bbc.expected.af", "dream/dream-nocrc.expected.af"} {
		want, dir := testenv.ReadVector(t, vector), t.TempDir()+string(filepath.Separator)
		addresses := []string{
			dir + "a.af", dir + "a.fio", dir + "a.pcap", "jsonl:" + dir + "a.jsonl",
			dir + "a.pft", dir + "b.pft?fec=sp", dir + "c.pft?fec=9&saddr=1", dir + "d.pft?maxpaklen=19&daddr=65535",
			"dcp.file.pft:" + dir + "b.fio:1:2?fec=3", "dcp.file.pft:" + dir + "b.pcap?fec=1&maxpaklen=100",
		}
		testenv.Check(t, forward(t, want, addresses...))
		for _, address := range addresses {
			if got := receiveAll(t, newReceiver(t, dcp.ReceiverConfig{}, address)); !bytes.Equal(got, want) {
				t.Errorf("%s through %s: %d of %d bytes", vector, address, len(got), len(want))
			}
		}
	}
}

func TestCRCParameterGivesWhatDreamWrites(t *testing.T) {
	with, without := testenv.ReadVector(t, "dream/dream-raw.af"), testenv.ReadVector(t, "dream/dream-raw-nocrc.af")
	for query, c := range map[string][2][]byte{"?crc=0": {with, without}, "?crc=true": {without, with}} {
		path := filepath.Join(t.TempDir(), "a.af")
		testenv.Check(t, forward(t, c[0], path+query))
		if !bytes.Equal(testenv.Must(os.ReadFile(path)), c[1]) {
			t.Errorf("%s gives other bytes", query)
		}
	}
}

func TestSendCountsOnPastRefusedPackets(t *testing.T) {
	path := filepath.Join(t.TempDir(), "a.af")
	s := testenv.Must(dcp.NewSender(dcp.SenderConfig{MaxPacket: 100}, path))
	for _, c := range []struct {
		item tag.Item
		want error
	}{{tag.Dummy(80), nil}, {tag.Dummy(81), af.ErrTooLarge}, {tag.New("long name", nil), tag.ErrName}, {tag.Dummy(0), nil}} {
		if err := s.Send(t.Context(), c.item); !errors.Is(err, c.want) {
			t.Errorf("got %v, want %v", err, c.want)
		}
	}
	testenv.Check(t, s.Close(t.Context()))
	got := testenv.SplitAF(testenv.Must(os.ReadFile(path)))
	if len(got) != 2 || testenv.Must(af.Parse(got[1])).Seq != 1 {
		t.Fatalf("got %x", got)
	}
	if s.Send(t.Context()) == nil {
		t.Fatal("a closed Sender takes packets")
	}
}

func TestFailedOutputLeavesTheOthersRunning(t *testing.T) {
	if _, err := os.Stat("/dev/full"); err != nil {
		t.Skip("this system has no /dev/full")
	}
	path, want := filepath.Join(t.TempDir(), "a.af"), slices.Repeat(packet(0), 3000)
	if err := forward(t, want, "/dev/full", path); err == nil || !bytes.Equal(testenv.Must(os.ReadFile(path)), want) {
		t.Fatalf("the error is %v, or the good output is short", err)
	}
}

func TestProfilesLimitOutputs(t *testing.T) {
	for address, last := range map[string]profiles.Profile{"a.af": profiles.C, "a.pft?fec=0&saddr=1": profiles.B, "a.pft?fec=sp": profiles.A, "a.pft?fec=1": profiles.A} {
		for p := profiles.A; p <= profiles.C; p++ {
			if err := (dcp.SenderConfig{Profile: p}).Check(testenv.Must(transport.ParseAddress(address))); (err == nil) != (p <= last) {
				t.Errorf("%s under profile %s: %v", address, p, err)
			}
		}
	}
}
