package transport_test

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/transport"
)

const pcapMagic = "\xd4\xc3\xb2\xa1"

func TestFormatByNameOnOutputAndByContentOnInput(t *testing.T) {
	for name, magic := range map[string]string{
		"a.af": "AF", "a.AF": "AF", "a.pcap": pcapMagic, "a.fio": "fio_", "a": "fio_",
		"a.af?format=fio": "fio_", "a.fio?format=raw": "AF", "a.af?format=pcap": pcapMagic,
	} {
		address := filepath.Join(t.TempDir(), name)
		send(t, address, packets(0, 3)...)
		content := testenv.Must(os.ReadFile(parse(address).Path()))
		if !bytes.HasPrefix(content, []byte(magic)) {
			t.Errorf("%s starts with %q", name, content[:4])
		}
		readAll(t, testenv.File(t, "misleading.pft", content)).expect(t, packets(0, 3)...)
	}
}

func TestOnlyRecordingsAreAppendedTo(t *testing.T) {
	for _, c := range []struct {
		name   string
		append bool
		first  int
	}{{"a.fio", true, 0}, {"a.fio", false, 5}, {"a.af", true, 5}, {"a.pcap", true, 5}} {
		path := filepath.Join(t.TempDir(), c.name)
		send(t, path, packets(0, 5)...)
		out := openOutput(t, path, transport.OutputOptions{Append: c.append})
		write(t, out, packets(5, 7)...)
		testenv.Check(t, out.Close(t.Context()))
		readAll(t, path).expect(t, packets(c.first, 7)...)
	}
}

func TestAbandonedOutputLeavesFilesAsTheyWere(t *testing.T) {
	old := testenv.File(t, "old.af", []byte("precious"))
	fresh := filepath.Join(t.TempDir(), "new.af")
	for _, path := range []string{old, fresh} {
		testenv.Check(t, openOutput(t, path, transport.OutputOptions{}).Abandon(t.Context()))
	}
	if _, err := os.Stat(fresh); !errors.Is(err, os.ErrNotExist) || string(testenv.Must(os.ReadFile(old))) != "precious" {
		t.Fatalf("a file has changed; the new one: %v", err)
	}
}

func TestFullDiskIsAnError(t *testing.T) {
	if _, err := os.Stat("/dev/full"); err != nil {
		t.Skip("this system has no /dev/full")
	}
	out := openOutput(t, "/dev/full", transport.OutputOptions{})
	write(t, out, packet(0, 100))
	if err := out.Close(t.Context()); err == nil || !strings.Contains(err.Error(), "no space") || out.Stats().Packets != 0 {
		t.Fatalf("%v, %+v", err, out.Stats())
	}
}

func TestCaptureWithSeveralFlows(t *testing.T) {
	flow := func(port string, units ...[]byte) []byte {
		path := filepath.Join(t.TempDir(), "flow.pcap")
		send(t, path+"?port="+port, units...)
		return testenv.Must(os.ReadFile(path))
	}
	const fileHeader = 24
	dns, first, second := flow("53", []byte("not DCP")), flow("1001", packets(0, 2)...), flow("1002", packets(7, 10)...)
	readAll(t, testenv.File(t, "one.pcap", slices.Concat(dns, first[fileHeader:]))).expect(t, packets(0, 2)...)

	path := testenv.File(t, "two.pcap", slices.Concat(dns, first[fileHeader:], second[fileHeader:]))
	readAll(t, path+"?port=1002").expect(t, packets(7, 10)...)
	for _, choice := range []string{"", "?port=53"} {
		_, err := transport.OpenInput(parse(path+choice), transport.InputOptions{})
		if err == nil || !strings.Contains(err.Error(), "?port=1001  (2 datagrams") || !strings.Contains(err.Error(), "?port=1002  (3 datagrams") {
			t.Errorf("with %q: %v", choice, err)
		}
	}
}

func TestCutFileGivesItsWholeUnits(t *testing.T) {
	for _, name := range []string{"a.af", "a.fio", "a.pcap"} {
		path := filepath.Join(t.TempDir(), name)
		send(t, path, packets(0, 3)...)
		testenv.Check(t, os.Truncate(path, testenv.Must(os.Stat(path)).Size()-10))
		in := readAll(t, path)
		in.expect(t, packets(0, 2)...)
		if in.err != nil || in.Stats().Faults["truncated"] != 1 {
			t.Errorf("%s: %v, %+v", name, in.err, in.Stats())
		}
	}
}

func TestBadLineFailsAFileAfterTheRestIsRead(t *testing.T) {
	const good = `{"items":[{"name":"text","text":"a"}]}` + "\n"
	in := readAll(t, "jsonl:"+testenv.File(t, "a.jsonl", []byte(good+"oops\n"+good)))
	if in.err == nil || !strings.Contains(in.err.Error(), "line 2") || len(in.units) != 2 {
		t.Fatalf("%d units, %v", len(in.units), in.err)
	}
}
