package dump_test

import (
	"bytes"
	"encoding/json"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/dcp/dcp/internal/inspect/dump"
	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/mdi"
	"github.com/dcp/dcp/pkg/pft"
	"github.com/dcp/dcp/pkg/tag"
)

var (
	bare     = testenv.Hex("4146 0000001a 1234 90 54  2a707472 00000040 444d4449 0000 0000  74657374 0000000c abc0  5b5d")
	plain    = testenv.Hex("5046 0007 000002 000003 400c 0001 ffff c1b1  746573740000000cabc05b5d")
	withFEC  = testenv.Hex("5046 0007 000001 000004 8016 26 00 09b5  461a5472404900740c5d07dde17c9a09502a8226f3d4")
	noon     = time.Date(2026, 1, 1, 13, 0, 0, 1500, time.FixedZone("", 3600))
	terminal = testenv.Must(tag.Packet{Items: []tag.Item{
		tag.Protocol{Name: "DMDI"}.Item(), tag.New("\x1b[ \xff", nil), tag.New("info", []byte("é\n\"\x1b\u009b\u202e\xff😀")),
	}}.Append(nil))
)

func expect(t *testing.T, got []byte, want ...string) {
	t.Helper()
	if text := strings.Join(want, "\n") + "\n"; string(got) != text {
		t.Errorf("got\n%swant\n%s", got, text)
	}
}

func TestPackets(t *testing.T) {
	p := dump.Packet{Packet: testenv.Must(af.Parse(bare)), Time: noon, Address: pft.Address{Present: true, Dest: 2}, LostBefore: 3}
	expect(t, new(dump.Packets).Append(nil, p), "2026-01-01T12:00:00.000001Z packet seq=4660 bytes=38 saddr=0 daddr=2 lost_before=3 protocol=DMDI")
	p = dump.Packet{Packet: p.Packet}
	expect(t, (&dump.Packets{Tags: true}).Append(nil, p),
		"packet seq=4660 bytes=38 protocol=DMDI", "  *ptr bits=64 protocol=DMDI revision=0.0", "  test bits=12 hex=abc0")
	expect(t, (&dump.Packets{Tags: true, JSON: true}).Append(nil, p),
		`{"kind":"packet","seq":4660,"bytes":38,"protocol":"DMDI","items":[`+
			`{"name":"*ptr","bits":64,"protocol":"DMDI","revision":"0.0"},{"name":"test","bits":12,"hex":"abc0"}]}`)
	p.CRC, p.Minor, p.Type, p.Payload = false, 2, 0x1B, []byte{1}
	expect(t, (&dump.Packets{Tags: true}).Append(nil, p), `packet seq=4660 bytes=13 crc=false revision=1.2 type=\x1b flaws=not_tag hex=01`)
}

func TestEachStreamKeepsItsLabel(t *testing.T) {
	var d dump.Packets
	for _, c := range []struct {
		frame    uint64
		source   uint16
		labelled bool
	}{{0, 1, true}, {1, 2, false}, {1, 1, true}} {
		p := af.New(0, testenv.Must(mdi.Signal{}.Frame(c.frame).Append(nil)))
		line := d.Append(nil, dump.Packet{Packet: p, Address: pft.Address{Present: true, Source: c.source}})
		if bytes.Contains(line, []byte(`label="TEST"`)) != c.labelled {
			t.Errorf("%+v: %s", c, line)
		}
	}
}

func TestFragments(t *testing.T) {
	expect(t, new(dump.Fragments).Append(nil, dump.Unit{Bytes: slices.Concat(plain, withFEC, bare, bare[:12])}),
		"fragment input=1 pseq=7 findex=2 fcount=3 plen=12 saddr=1 daddr=65535",
		"fragment input=1 pseq=7 findex=1 fcount=4 plen=22 rsk=38 rsz=0",
		"af input=1 seq=4660 bytes=38",
		"invalid input=1 cause=truncated bytes=12 hex=41460000001a123490542a70")
	expect(t, (&dump.Fragments{JSON: true}).Append(nil, dump.Unit{Input: 1, Time: noon, Peer: netip.MustParseAddrPort("[::1]:5"), Bytes: bare}),
		`{"kind":"af","time":"2026-01-01T12:00:00.0000015Z","input":2,"peer":"[::1]:5","seq":4660,"bytes":38}`)
	expect(t, (&dump.Fragments{Limit: 1}).Append(nil, dump.Unit{Bytes: slices.Concat(withFEC, bare, withFEC, []byte("junk"))}),
		"fragment input=1 pseq=7 findex=1 fcount=4 plen=22 rsk=38 rsz=0",
		"fragment input=1 pseq=7 findex=1 fcount=4 plen=22 rsk=38 rsz=0")
}

func TestWireBytesAreEscaped(t *testing.T) {
	p := dump.Packet{Packet: af.New(0, terminal)}
	expect(t, (&dump.Packets{Tags: true}).Append(nil, p), "packet seq=0 bytes=59 protocol=DMDI", "  *ptr bits=64 protocol=DMDI revision=0.0",
		`  \x1b[\x20\xff bits=0`, `  info bits=120 text="é\n\"\x1b\u009b\u202e\xff😀"`)

	var line struct{ Items []struct{ Name, Text string } }
	testenv.Check(t, json.Unmarshal((&dump.Packets{Tags: true, JSON: true}).Append(nil, p), &line))
	if line.Items[1].Name != "\x1b[ ÿ" || line.Items[2].Text != "é\n\"\x1b\u009b\u202e\ufffd😀" {
		t.Errorf("%+q", line.Items)
	}
	expect(t, dump.AppendASCII(nil, []byte("\"\x7fé\"")), `"\u007f\u00e9"`)
}

func FuzzDump(f *testing.F) {
	for _, seed := range [][]byte{bare, plain, withFEC, terminal, nil, testenv.Must(mdi.Signal{}.Frame(0).Append(nil))} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		for _, asJSON := range []bool{false, true} {
			out := (&dump.Packets{Tags: true, JSON: asJSON}).Append(nil, dump.Packet{Packet: af.New(0, b)})
			for line := range bytes.Lines((&dump.Fragments{JSON: asJSON}).Append(out, dump.Unit{Bytes: b})) {
				unsafe := func(r rune) bool { return !unicode.IsPrint(r) || asJSON && r > '~' }
				if !utf8.Valid(line) || bytes.ContainsFunc(line[:len(line)-1], unsafe) || asJSON && !json.Valid(line) {
					t.Fatalf("%q", line)
				}
			}
		}
	})
}
