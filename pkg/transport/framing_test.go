package transport_test

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/transport"
)

// framings gives how a line with each set of parameters starts.
var framings = map[string]string{
	"framing=hdlc":                         "7E DF",
	"framing=HDLC&fcs=32&station=05":       "7E 05 03 41 46",
	"framing=hdlc-async":                   "7E FF 7D23 41 46",
	"framing=hdlc-async&sendmap=0&fcs=107": "7E FF 03 41 46",
	"framing=hdlc-async&station=0221&control=0x4041&recvmap=FFFFFFFF": "7E 7D22 21 40 41 41 46",
	"framing=ft1.1":                             "FE 41 46",
	"framing=ft1.2&framesize=64":                "68 40 40 68 41 46",
	"framing=ft2":                               "27 FF",
	"framing=ft3&header=3&startchar=123D":       "123D FF 41 46",
	"framing=ft3&dnp3=1":                        "0564 FF 41 46",
	"framing=iterative":                         "82 D1 55",
	"framing=iterative&checks=3&charparity=odd": "02 51 D5",
	"framing=none&format=raw":                   "41 46",
}

func TestFramedFiles(t *testing.T) {
	all := [][]byte{packet(0, 1000), packet(1, 20), packet(2, 70000)}
	for query, start := range framings {
		path := filepath.Join(t.TempDir(), "line.bin")
		send(t, path+"?"+query, all...)
		if line := testenv.Must(os.ReadFile(path)); !bytes.HasPrefix(line, testenv.Hex(start)) {
			t.Errorf("%s starts with % X, want %s", query, line[:10], start)
		}
		r := readAll(t, path+"?"+query)
		r.expect(t, all...)
		if len(r.Stats().Faults) != 0 || r.Stats().SkippedBytes != 0 {
			t.Errorf("%s: %+v", query, r.Stats())
		}
	}
}

func TestFramedTCP(t *testing.T) {
	for query := range framings {
		out := openOutput(t, "tcp://127.0.0.1:0?"+query, transport.OutputOptions{})
		r := read(t, "tcp://"+out.LocalAddr().String()+"?"+query)
		testenv.Check(t, out.AwaitConnection(t.Context()))
		all := packets(0, 3)
		testenv.Check(t, out.Write(t.Context(), transport.Burst{Bytes: bytes.Repeat(all[0], 2), UnitSize: len(all[0])}))
		write(t, out, all[1])
		r.expect(t, all[0], all[0], all[1])
		testenv.Check(t, out.Close(t.Context()))
		if out.Stats().Units != 3 {
			t.Errorf("%s: %+v", query, out.Stats())
		}
	}
}

func TestWrongLineSettings(t *testing.T) {
	for address, want := range map[string]string{
		"a.af?framing=ft4":                                           "ft1.1, ft1.2, ft2, ft3, hdlc, hdlc-async, iterative, none",
		"udp://127.0.0.1:9?framing=hdlc":                             "a datagram needs none",
		"a.fio?framing=hdlc":                                         "needs a bare file",
		"a.af?format=pcap&framing=hdlc":                              "needs a bare file",
		"a.af?framing=hdlc&format=fio":                               "needs a bare file",
		"a.af?fcs=32":                                                "fcs belongs to framing=hdlc or hdlc-async",
		"a.af?framing=hdlc&fcs=1021":                                 "with its top term",
		"a.af?framing=hdlc&station=0102":                             "the last alone is odd",
		"a.af?framing=hdlc&control=3":                                "two hexadecimal digits each",
		"a.af?framing=ft1.1&framesize=128":                           "32 to 127",
		"a.af?framing=ft2&startchar=0564":                            "has 8 bits",
		"a.af?framing=ft3&dnp3=1&header=2":                           "dnp3 fixes",
		"dcp.ser:port?bitrate=0":                                     "bitrate",
		"dcp.ser:port?flowctrl=xonxoff":                              "framing=none cannot hide them",
		"dcp.ser:port?flowctrl=xonxoff&framing=ft2":                  "framing=ft2 cannot hide them",
		"dcp.ser:port?flowctrl=xonxoff&framing=hdlc-async&sendmap=0": "cannot hide them",
	} {
		a, err := transport.ParseAddress(address)
		if err == nil {
			err = a.CheckOutput()
		}
		if !errors.Is(err, transport.ErrAddress) || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", address, err, want)
		}
	}
}
