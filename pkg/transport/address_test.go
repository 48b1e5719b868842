package transport_test

import (
	"errors"
	"reflect"
	"strings"
	"testing"

	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/pft"
	"github.com/dcp/dcp/pkg/transport"
)

func parse(text string) transport.Address { return testenv.Must(transport.ParseAddress(text)) }

// standardForms print back to the letter. The first seven are annex C's.
var standardForms = []string{
	"dcp.udp.pft://192.0.2.1:3002?fec=sp&crc=0&saddr=7",
	"dcp.udp://tx.example:1234:3114",
	"dcp.tcp://localhost:3002?interface=eth0",
	"dcp.ser:COM2:200?bitrate=115200",
	"dcp.file:rec/a.dcp",
	`dcp.file.pft:c:\rec\a.dcp:99:100`,
	`dcp.file.pft:\\host\share\a.dcp?saddr=99`,
	"dcp.ser.pft:/dev/ttyS1:1:2?flowctrl=hw",
	"dcp.udp.pft://[ff15::1]:5:9998?ttl=16&dscp=ef&source=2001:db8::1",
	"dcp.udp://[ff02::1%eth0]:9998",
	"dcp.udp://:9998?allow=192.0.2.0/24,2001:db8::/32&rcvbuf=4m",
	"dcp.tcp.pft://0.0.0.0:9999?end=server&maxpaklen=500",
	"-", "-?format=fio", "My Recording.AF", "what?.af", `C:\rec\a.fio`, "12:30.fio", "big.pcap?port=12013",
	"gen:mdi?mode=e&seq=65535", "gen:test?size=6000&rate=1000", "jsonl:-", "jsonl:Items.jsonl",
}

func TestAddressPrintsBackAsItParses(t *testing.T) {
	for _, text := range standardForms {
		if a := parse(text); a.String() != text || a.Warnings() != nil {
			t.Errorf("%s prints as %s, with warnings %q", text, a, a.Warnings())
		}
	}
}

func TestOtherSpellings(t *testing.T) {
	for typed, standard := range map[string]string{
		"DCP.UDP.PFT://TX.Example:9998?FEC=SP&CRC=False": "dcp.udp.pft://tx.example:9998?fec=sp&crc=false",
		"Dcp.File:Rec/A.dcp?Format=RAW":                  "dcp.file:Rec/A.dcp?format=raw",
		"GEN:MDI?Mode=E":                                 "gen:mdi?mode=e",
		"udp://:9998":                                    "dcp.udp://:9998",
		"UDP://@239.1.2.3:9998":                          "dcp.udp://239.1.2.3:9998",
		"udp://192.0.2.1@232.1.2.3:9998?ttl=2":           "dcp.udp://232.1.2.3:9998?source=192.0.2.1&ttl=2",
		"udp://[FF15:0::1]:09998/":                       "dcp.udp://[ff15::1]:9998",
		"\uFEFF tcp://host:1? end = client &\r\n":        "dcp.tcp://host:1?end=client",
	} {
		if got := parse(typed); !reflect.DeepEqual(got, parse(standard)) || got.String() != standard {
			t.Errorf("%q is %s, want %s", typed, got, standard)
		}
	}
}

func TestFragmenting(t *testing.T) {
	addressed := func(source, dest uint16) pft.Address { return pft.Address{Present: true, Source: source, Dest: dest} }
	for text, want := range map[string]pft.Config{
		"dcp.udp.pft://h:1:2":                         {MTU: 1400},
		"dcp.udp.pft://h:1?maxpaklen=0&fec=9":         {FEC: 9},
		"dcp.tcp.pft://h:1?fec=sp&daddr=65535":        {FEC: pft.SinglePacketFEC, Address: addressed(0, pft.Broadcast)},
		"dcp.file.pft:C:5:6":                          {Address: addressed(5, 6)},
		"dcp.file.pft:a:5:6?saddr=010&maxpaklen=0500": {MTU: 500, Address: addressed(10, 6)},
		"OUT.PFT?fec=2":                               {FEC: 2},
	} {
		if got, ok := parse(text).Fragmenting(); got != want || !ok {
			t.Errorf("%s: %+v, want %+v", text, got, want)
		}
	}
	if _, ok := parse("dcp.file:a.pft:5").Fragmenting(); ok {
		t.Error("a scheme without .pft cuts packets")
	}
	if got := address.Of(parse("udp://:1:2?daddr=0")).Filter(); got != (pft.Filter{ByDest: true}) {
		t.Errorf("filter %+v", got)
	}
}

func TestRefusalsNameTheCause(t *testing.T) {
	for _, c := range []struct {
		input      bool
		text, want string
	}{
		{true, "", "path is missing"},
		{true, "udp://host", "port is missing"},
		{true, "udp:host:1", "dcp.udp://host:port"},
		{true, "udp://host:65536", "0 to 65535"},
		{true, "udp://ff15::1:9998", "brackets"},
		{true, "udp://239.1.2.300:1", "IPv4 address"},
		{true, "udp://[::1]@232.1.2.3:1", "IP versions"},
		{true, "127.0.0.1:9998", "scheme is missing"},
		{true, "dcp.upd://h:1", `"dcp.udp"`},
		{true, "udp.pft://h:1", `"dcp.udp.pft"`},
		{true, "udp://h:1?ttl=256", "0 to 255"},
		{true, "udp://h:1?ttl=1&TTL=2", "twice"},
		{true, "udp://h:1?allow=lan", "neither an IP address"},
		{true, "tcp://:1", "end=server"},
		{true, "tcp://239.1.2.3:1", "needs UDP"},
		{true, "gen:tone", "gen:mdi"},
		{true, "gen:test?size=19", "from 20"},
		{false, "gen:mdi", "only be an input"},
		{false, "udp://:1", "host and port"},
		{false, "udp://h:1?fec=2", "dcp.udp.pft://h:1?fec=2"},
		{false, "a.fio?fec=2", "dcp.file.pft:a.fio?fec=2"},
		{false, "dcp.udp.pft://h:1?fec=10", "0 to 9, or sp"},
		{false, "dcp.udp.pft://h:1?fec", "needs a value"},
		{false, "dcp.udp.pft://h:1?fec=1&maxpaklen=16", "no room"},
	} {
		err := checkAddress(c.text, c.input)
		if !errors.Is(err, transport.ErrAddress) || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%q: %v; want %q in it", c.text, err, c.want)
		}
	}
}

func TestOnlyAnIdleParameterIsAWarning(t *testing.T) {
	if got := parse("tcp://h:1?ttl=2").Warnings(); len(got) != 1 || !strings.Contains(got[0], "does not apply") {
		t.Error(got)
	}
	const input, output = true, false
	for _, c := range []struct {
		text  string
		input bool
		want  string
	}{
		{"dcp.udp.pft://h:1?fce=2", output, `did you mean "fec"`},
		{"dcp.udp.pft://h:1?mtu=500", output, `"maxpaklen"`},
		{"udp://h:1?colour=red", input, "known: allow, "},
		{"udp://:1?alow=192.0.2.1", input, `did you mean "allow"`},
		{"udp://:1?passphrase=0123456789", input, "would guard nothing"},
		{"tcp://h:1?ca=a.crt", input, "would guard nothing"},
		{"tcp://:1?end=server&source=192.0.2.1", input, "would guard nothing"},
		{"a.pcap?allow=192.0.2.1", input, "would guard nothing"},
		{"tcp://h:1?allow=192.0.2.1", input, "this one calls"},
		{"tls://h:1?end=client&allow=192.0.2.1", output, "this one calls"},
		{"udp://h:1?allow=192.0.2.1", output, "nobody calls"},
		{"udp://h:1?source=192.0.2.1", output, "for an input"},
		{"tls://:1?end=server&cert=a.crt;peer=b.crt", input, "out of place"},
		{"udp://:1?interface=eth0?allow=192.0.2.1", input, "out of place"},
		{"a.fio&keep=7d", output, "out of place"},
		{"a.WAV", output, "decodes no audio"},
		{"a.json", output, "jsonl:"},
		{"a-%F.fio.gz", output, "compresses nothing"},
		{"jsonl:a.pcap", output, ".jsonl"},
	} {
		if err := checkAddress(c.text, c.input); !errors.Is(err, transport.ErrAddress) || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: %v, want %q", c.text, err, c.want)
		}
	}
	for _, text := range []string{"a.wav?format=fio", "jsonl:a.txt", "udp://h:1?resend=1&allow=192.0.2.1", "tcp://:1?allow=any", "host=a/seq=1.fio"} {
		testenv.Check(t, checkAddress(text, output))
	}
}

// Commands pass addresses on as text, so printing must lose nothing.
func FuzzAddress(f *testing.F) {
	for _, text := range standardForms {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		a, err := transport.ParseAddress(text)
		if err != nil {
			return
		}
		_, _ = a.CheckInput(), a.CheckOutput()
		if again, err := transport.ParseAddress(a.String()); err != nil || !reflect.DeepEqual(a, again) {
			t.Fatalf("%q prints as %q, which parses as %q: %v", text, a, again, err)
		}
	})
}
