package payload

import (
	"bytes"
	"fmt"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/arith/crc16"
	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/air"
	"github.com/dcp/dcp/pkg/mdi"
	"github.com/dcp/dcp/pkg/tag"
)

func packetOf(items ...tag.Item) af.Packet {
	return af.New(0, testenv.Must(tag.Packet{Items: items}.Append(nil)))
}

func item(name, digits string) tag.Item { return tag.New(name, testenv.Hex(digits)) }
func pointer(name string) tag.Item      { return tag.Protocol{Name: name}.Item() }

// A feed reads packets as --dump does.
type feed struct{ air.Feed }

func (f *feed) Read(p af.Packet) *mdi.Reading {
	f.Take(air.Packet{Packet: p}, 0)
	return f.Reading()
}

func vector(tb testing.TB, name string) (packets []af.Packet) {
	for _, b := range testenv.SplitAF(testenv.ReadVector(tb, name)) {
		packets = append(packets, testenv.Must(af.Parse(b)))
	}
	return packets
}

// flat gives a line for each node.
func flat(nodes []Node) (lines []string) {
	for _, n := range nodes {
		line := n.Name
		for _, f := range n.Fields {
			line += " " + f.Key + "=" + f.Value
		}
		lines = append(append(lines, line), flat(n.Children)...)
	}
	return lines
}

func expectLines(t *testing.T, p af.Packet, want ...string) {
	t.Helper()
	got := flat(Tree(p.Payload))
	for _, line := range want {
		if !slices.Contains(got, line) {
			t.Errorf("no line %q in\n%s", line, strings.Join(got, "\n"))
		}
	}
}

func TestVectorsAreAsTheirManifestsSay(t *testing.T) {
	for _, v := range []struct {
		name, mode, label string
		streams           int
		stamped           bool
	}{
		{"odr/small.af", "I", "DCP Small", 1, false},
		{"odr/mid.af", "I", "DCP Mid", 3, false},
		{"odr/large.af", "I", "DCP Large", 13, true},
		{"dream/dream.expected.af", "B", "TEST", 1, false},
		{"dream/bbc.expected.af", "B", "TEST", 1, true},
	} {
		var r feed
		for i, p := range vector(t, v.name) {
			f := r.Read(p)
			if f.Mode != v.mode || f.Streams != v.streams || f.Stamp.Valid != v.stamped || len(r.Flaws()) > 0 {
				t.Fatalf("%s, packet %d: %+v", v.name, i, f)
			}
			if want, _ := mdi.Inspect(p.Payload); f.Counter != want.Counter || f.Period != want.Period || v.stamped && !f.Stamp.Time().Equal(want.Time) {
				t.Fatalf("%s, packet %d: %+v, but the relay reads %+v", v.name, i, f, want)
			}
		}
		if c := r.Content(); c.Ensemble != v.label && !slices.Equal(c.Labels(), []string{v.label}) {
			t.Errorf("%s: %+v, want the label %q", v.name, c, v.label)
		}
	}
	expectLines(t, vector(t, "dream/bbc.expected.af")[0],
		"*ptr protocol=DMDI revision=0.0", "dlfc counter=1000", "robm mode=B", "str0 stream=0 bytes=1048",
		"fac_ identity=0 bandwidth=10 kHz interleaver=long msc=64-QAM sdc=16-QAM audio_services=1 data_services=0 reconfiguration=0 crc_ok=true",
		"service id=0x123456 short_id=0 audio=true language=5 language_name=English genre=none", "label short_id=0 label=TEST",
		"sdci protection_a=0 protection_b=1 streams=1", "stream stream=0 bytes_a=0 bytes_b=1048",
		"tist timestamp=2026-01-01T00:00:00.000Z utco=5")
	expectLines(t, vector(t, "odr/small.af")[0], "padding bytes=7")
}

func TestItemsAreThoseThatTsharkFinds(t *testing.T) {
	out := testenv.Must(exec.CommandContext(t.Context(), testenv.Program(t, "tshark"), "-n", "-V",
		"-r", testenv.Vector(t, "odr/large-udp-af.pcap"), "-d", "udp.port==12100,dcp-etsi").Output())
	var want, got []string
	for _, match := range regexp.MustCompile(`(?s) {8}([*de]...) \((\d+) bits\)`).FindAllStringSubmatch(string(out), -1) {
		want = append(want, match[1]+match[2])
	}
	for _, p := range vector(t, "odr/large.af") {
		for _, n := range Tree(p.Payload) {
			got = append(got, fmt.Sprint(n.Name, n.Bits))
		}
	}
	if len(got) != 40*16 || !slices.Equal(got, want) {
		t.Errorf("got %q\nwant %q", got, want)
	}
}

func dablin(t *testing.T, packets []af.Packet) string {
	var stream []byte
	for _, p := range packets {
		stream = testenv.Must(p.Append(stream))
	}
	var log bytes.Buffer
	player := exec.CommandContext(t.Context(), testenv.Program(t, "dablin"), "-f", "edi", "-p")
	player.Stdin, player.Stderr = bytes.NewReader(stream), &log
	testenv.Check(t, player.Run())
	return regexp.MustCompile("\x1b\\[[0-9]*m").ReplaceAllString(log.String(), "")
}

func TestSubchannelsAreThoseThatDablinFinds(t *testing.T) {
	t.Parallel()
	packets := vector(t, "odr/large.af")
	found := regexp.MustCompile(`SubChId +(\d+): start +(\d+) CUs.* PL (.*?) += +(\d+) kBit/s`).FindAllStringSubmatch(dablin(t, packets), -1)
	if len(found) != 13 {
		t.Fatalf("dablin finds %d sub-channels", len(found))
	}
	ours := strings.Join(flat(Tree(packets[0].Payload)), "\n")
	for _, m := range found {
		if want := fmt.Sprintf("subchannel=%s start=%s protection=%s kbit_s=%s\n", m[1], m[2], m[3], m[4]); !strings.Contains(ours, want) {
			t.Errorf("no %q in\n%s", want, ours)
		}
	}
}

// labelled returns an EDI frame whose FIC has an ensemble label.
func labelled(id, charset byte, label []byte) af.Packet {
	deti := []byte{0x40, id, 0xFF, 0x40, 0, 0}
	for _, figs := range [][]byte{slices.Concat([]byte{0x35, charset << 4, 0x40, id}, label, []byte{0x80, 0}), nil, nil} {
		fib := make([]byte, 30)
		fib[copy(fib, figs)] = 0xFF
		deti = append(deti, crc16.Append(fib, 0)...)
	}
	return packetOf(pointer("DETI"), tag.New("deti", deti))
}

func TestLabelsAreSpeltAsDablinSpellsThem(t *testing.T) {
	t.Parallel()
	var characters []byte
	for c := range 256 {
		if c != 0 && c != '\n' && c != '\v' && c != 0x1F { // the controls
			characters = append(characters, byte(c))
		}
	}
	packets := []af.Packet{labelled(100, 15, []byte("Радио 1234x"))}
	for label := range slices.Chunk(append(characters, "Last"...), 16) {
		packets = append(packets, labelled(byte(len(packets)), 0, label))
	}
	log := dablin(t, packets)
	for _, p := range packets {
		var r feed
		r.Read(p)
		if !strings.Contains(log, "ensemble label '"+r.Content().Ensemble+"'") {
			t.Errorf("dablin has no label %q:\n%s", r.Content().Ensemble, log)
		}
	}
}

func TestLabelInUCS2(t *testing.T) {
	expectLines(t, labelled(1, 6, testenv.Hex("0420 0430 0434 0438 043e 0020 0031 0020")), "ensemble id=0x4001 label=Радио 1")
}

func TestModeE(t *testing.T) {
	signal := mdi.Signal{Mode: mdi.ModeE, Start: time.Unix(1767225600, 0)}
	items := signal.Frame(0).Items
	for _, bare := range []bool{false, true} {
		if fac := &items[2]; bare { // without the four zero bits before the CRC
			crc := fac.Value[14]
			fac.Bits, fac.Value[13], fac.Value[14] = 116, fac.Value[13]|crc>>4, crc<<4
		}
		var r feed
		f := r.Read(packetOf(items...))
		if f.Mode != "E" || f.Period != 100*time.Millisecond || len(r.Flaws()) > 0 || r.Content().Channel != "100 kHz, 4-QAM" {
			t.Errorf("bare %v: %+v, %+v", bare, f, r.Content())
		}
	}
}

func TestRSCI(t *testing.T) {
	p := packetOf(pointer("DMDI"), tag.Protocol{Name: "RSCI", Major: 3}.Item(), item("dlfc", "00000007"), item("fac_", ""), item("robm", "01"),
		tag.New("rpro", []byte("A")), item("fmjd", "0000ee71 19bfcc7b"), tag.New("rinf", []byte("dream 2.2       ")),
		item("rfre", "005b8d80"), tag.New("rdmo", []byte("drm_")), item("rsta", "00000001"), item("rmer", "1480"), item("rdbv", "fe80"))
	expectLines(t, p, "fac_", "rpro profile=A", "fmjd timestamp=2026-01-01T12:00:00.012Z", "rinf receiver=dream 2.2",
		"rfre frequency_hz=6000000", "rdmo demodulator=drm_", "rsta sync_ok=true fac_ok=true sdc_ok=true audio_ok=false",
		"rmer mer_db=20.50", "rdbv signal_db=-1.50", "dlfc counter=7")
	var r feed
	if f := r.Read(p); f.Family() != "RSCI" || f.Counter != 7 || f.Mode != "B" || !f.Stamp.Valid || len(r.Flaws()) > 0 {
		t.Errorf("%+v", f)
	}
}

func TestNestingAndTransactions(t *testing.T) {
	inner := testenv.Must(tag.Nest("wrap", item("leaf", "abcd")))
	status := testenv.Must(item("*sta", "2005 6e6f").Append(testenv.Hex("74756e65 00000009 a0")))
	expectLines(t, packetOf(inner, tag.New("*tfs", status), item("blob", strings.Repeat("00", 17))),
		"wrap", "leaf hex=abcd", "*tfs transaction=fetch role=response command=tune reference=9 flags=0xA0",
		"*sta class=2 code=5 text=no", "blob hex="+strings.Repeat("00", 16)+"...")

	for range 2 * tag.MaxDepth {
		inner = testenv.Must(tag.Nest("wrap", inner))
	}
	if lines := flat(Tree(packetOf(inner).Payload)); len(lines) != tag.MaxDepth {
		t.Errorf("%d levels", len(lines))
	}
	many := flat(Tree(packetOf(slices.Repeat([]tag.Item{item("none", "")}, mdi.MaxItems+5)...).Payload))
	if len(many) != mdi.MaxItems+1 || many[mdi.MaxItems] != "omitted count=5" {
		t.Errorf("%d lines, the last %q", len(many), many[len(many)-1])
	}
}

func FuzzPayload(f *testing.F) {
	f.Add(packetOf(mdi.Signal{Mode: mdi.ModeE, Start: time.Unix(1e9, 0)}.Frame(0).Items[:6]...).Payload)
	f.Add(labelled(1, 0, []byte("sixteen letters.")).Payload)
	f.Add(packetOf(pointer("RSCI"), item("fmjd", "0000ee71 19bfcc7b"), item("*tfs", "74756e65 00000009 a0")).Payload)
	f.Fuzz(func(t *testing.T, b []byte) {
		var r feed
		if frame := r.Read(af.New(0, b)); frame.CounterModulus != 0 && frame.Counter >= frame.CounterModulus {
			t.Errorf("%+v", frame)
		}
		r.Content()
		want, _ := tag.Parse(b)
		if got := slices.DeleteFunc(Tree(b), func(n Node) bool { return !n.Item }); len(got) != min(len(want.Items), mdi.MaxItems) {
			t.Errorf("%d items, want %d", len(got), len(want.Items))
		}
	})
}
