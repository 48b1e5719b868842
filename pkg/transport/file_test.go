package transport_test

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/internal/link/file"
	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/transport"
)

const pcapMagic = "\xd4\xc3\xb2\xa1"

func TestFormatByNameOnOutputAndByContentOnInput(t *testing.T) {
	for name, magic := range map[string]string{
		"a.af": "AF", "a.AF": "AF", "a.pcap": pcapMagic, "a.fio": "fio_", "a": "fio_",
		"a.af?format=fio": "fio_", "a.fio?format=raw": "AF", "a.af?format=pcap": pcapMagic,
	} {
		a := filepath.Join(t.TempDir(), name)
		send(t, a, packets(0, 3)...)
		content := testenv.Must(os.ReadFile(address.Of(parse(a)).Path()))
		if !bytes.HasPrefix(content, []byte(magic)) {
			t.Errorf("%s starts with %q", name, content[:4])
		}
		readAll(t, testenv.File(t, "misleading.pft", content)).expect(t, packets(0, 3)...)
	}
}

func TestOnlyAOneShotOutputReplacesARecording(t *testing.T) {
	for _, name := range []string{"a.fio", "a.af", "a.pcap", "jsonl:a.jsonl", "a.af?framing=hdlc"} {
		for _, options := range []transport.OutputOptions{{}, {Append: true}, {Drop: true}, {Keep: true}} {
			t.Chdir(t.TempDir())
			send(t, name, packets(0, 5)...)
			for _, run := range [][][]byte{packets(5, 7), nil, packets(7, 9)} {
				out := openOutput(t, name, options)
				write(t, out, run...)
				testenv.Check(t, out.Close(t.Context()))
			}
			first, files := 0, 3
			if options == (transport.OutputOptions{}) {
				first, files = 7, 1
			} else if options.Append && name == "a.fio" {
				files = 1
			}
			readAll(t, strings.Replace(name, "a.", "a*.", 1)).expect(t, packets(first, 9)...)
			if made := testenv.Must(os.ReadDir(".")); len(made) != files {
				t.Errorf("%s with %+v: %v", name, options, made)
			}
		}
	}
}

func TestNoOutputTouchesAnotherProgramsFile(t *testing.T) {
	ours := recording(t, "a.pcap", 2)
	const lastByteOfSource = 24 + 16 + 29
	foreignCapture := slices.Concat(ours[:lastByteOfSource], []byte{9}, ours[lastByteOfSource+1:])
	for _, old := range [][]byte{[]byte("-----BEGIN PRIVATE KEY-----\n"), []byte("AFTER LUNCH: call the studio"), foreignCapture, zip(recording(t, "a.fio", 2))} {
		for _, name := range []string{"studio", "a.af", "a.pcap", "a.eti"} {
			path := testenv.File(t, name, old)
			if _, err := transport.OpenOutput(parse(path), transport.OutputOptions{}); err == nil || file.CheckOverwrite(*address.Of(parse(path))) == nil {
				t.Errorf("%s, which begins with %q, would be replaced", name, old[:4])
			}
			live := openOutput(t, path, transport.OutputOptions{Append: true})
			write(t, live, packets(0, 2)...)
			if err := live.Close(t.Context()); (err != nil) != (name == "a.eti") { // the packets are not EDI
				t.Errorf("%s: %v", name, err)
			}
			if !bytes.Equal(testenv.Must(os.ReadFile(path)), old) {
				t.Errorf("%s, which began with %q, has changed", name, old[:4])
			}
		}
	}
}

func TestAbandonedOutputLeavesFilesAsTheyWere(t *testing.T) {
	old := testenv.File(t, "old.af", packet(0, 100))
	fresh := filepath.Join(t.TempDir(), "new.af")
	for _, path := range []string{old, fresh} {
		testenv.Check(t, openOutput(t, path, transport.OutputOptions{}).Abandon(t.Context()))
	}
	if _, err := os.Stat(fresh); !errors.Is(err, os.ErrNotExist) || !bytes.Equal(testenv.Must(os.ReadFile(old)), packet(0, 100)) {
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
