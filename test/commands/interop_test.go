package commands_test

import (
	"bytes"
	"net"
	"net/netip"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/dcp/dcp/internal/gen"
	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/pft"
)

// tshark and dablin exit 0 on damaged input too, so the tests go by what they
// print, and each shows that damage does change it.

func (s shell) tshark(file string) (fragmentsOK, rsOK, packetsOK, bad int) {
	p := s.run("tshark -n -r " + file + " -d udp.port==9998,dcp-etsi -o ip.check_checksum:TRUE -o udp.check_checksum:TRUE -T fields -E separator=," +
		" -e dcp-pft.crc_ok -e dcp-pft.rs_ok -e dcp-af.crc_ok -e ip.checksum.status -e udp.checksum.status")
	var good [5]int
	for line := range strings.Lines(p.stdout.String()) {
		for i, field := range strings.Split(strings.TrimSpace(line), ",") {
			switch field {
			case "1", "True":
				good[i]++
			case "":
			default:
				bad++
			}
		}
	}
	return good[0], good[1], good[2], bad
}

func TestTsharkAcceptsOurCaptures(t *testing.T) {
	t.Parallel()
	sh, _ := withMultiplex(t)
	// The counts follow from clause 7.2 for 40 packets of 5201 bytes.
	for output, want := range map[string][2]int{
		"out.pcap":                                            {0, 0},
		"dcp.file.pft:out.pcap?maxpaklen=1400":                {160, 0},
		"dcp.file.pft:out.pcap:1:2?maxpaklen=500":             {440, 0},
		"dcp.file.pft:out.pcap?fec=sp&maxpaklen=1400":         {200, 40},
		"dcp.file.pft:out.pcap?fec=8&chunk=48":                {640, 40},
		"dcp.file.pft:out.pcap?fec=2":                         {440, 40},
		"dcp.file.pft:out.pcap?fec=5&saddr=7&daddr=65535":     {1120, 40},
		"dcp.file.pft:out.pcap?fec=9&saddr=0&maxpaklen=10000": {2000, 40},
	} {
		sh.run("dcp-send -i in.pcap -o " + output)
		if fragments, rs, packets, bad := sh.tshark("out.pcap"); [2]int{fragments, rs} != want || packets != 40 || bad != 0 {
			t.Errorf("%s: %d fragments, %d RS blocks and %d packets are good, and %d checks fail", output, fragments, rs, packets, bad)
		}
	}
	sh.run("dcp-send -i gen:mdi --count 6 -o out.pcap")
	damaged := sh.read("out.pcap")
	damaged[200] ^= 1
	sh.write("damaged.pcap", damaged)
	if _, _, packets, bad := sh.tshark("damaged.pcap"); packets != 5 || bad == 0 {
		t.Errorf("with one of 6 packets damaged, %d are good", packets)
	}
}

// lossyLink forwards datagrams, and loses two of every packet's fragments.
func lossyLink(t *testing.T, to string) (entrance string) {
	conn := testenv.Must(net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}))
	t.Cleanup(func() { _ = conn.Close() })
	_ = conn.SetReadBuffer(4 << 20)
	go func() {
		for b := make([]byte, 2000); ; {
			n, err := conn.Read(b)
			if err != nil {
				return
			}
			if f, err := pft.Parse(b[:n]); err == nil && testenv.Rand(uint64(f.Pseq)).Perm(f.Count)[f.Index] >= 2 {
				_, _ = conn.WriteToUDPAddrPort(b[:n], netip.MustParseAddrPort(to))
			}
		}
	}()
	return conn.LocalAddr().String()
}

func (s shell) dablin(file string) []string {
	text := regexp.MustCompile(`\x1b\[[0-9]*m`).ReplaceAllString(s.run("dablin -f edi -p "+file).stderr.String(), "")
	return regexp.MustCompile(`(EDISource: detected|EDIPlayer|EId 0x[0-9A-F]+: ensemble label|skipping).*`).FindAllString(text, -1)
}

func TestDablinReadsAMultiplexThatCrossedALossyLink(t *testing.T) {
	t.Parallel()
	testenv.Program(t, "dablin")
	sh, want := withMultiplex(t)
	receiver := sh.start("dcp-recv -i udp://127.0.0.1:0 -o out.af --count 40 --wait 1s --report r.json")
	sh.run("dcp-send -i in.pcap -o dcp.udp.pft://" + lossyLink(t, receiver.listening()) + "?fec=2")
	receiver.exits(0)
	sh.expectFile("out.af", want)
	if r := sh.report("r.json"); r.Packets.Repaired != 40 {
		t.Errorf("%+v", r)
	}
	got := sh.dablin("out.af")
	if len(got) != 2 || got[0] != "EDISource: detected AF layer" || !strings.Contains(got[1], "'DCP Large'") {
		t.Errorf("dablin says %q", got)
	}
	want[6000] ^= 1
	sh.write("damaged.af", want)
	if got := sh.dablin("damaged.af"); !slices.Contains(got, "EDIPlayer: ignored EDI AF packet due to wrong CRC") {
		t.Errorf("of a damaged packet, dablin says %q", got)
	}
}

func TestLibfecAgreesWithOurParity(t *testing.T) {
	sh := newShell(t)
	sh.write("parity.c", testenv.Must(os.ReadFile("testdata/libfec_parity.c")))
	if cc := sh.start("cc -o parity parity.c -lfec"); cc.Wait() != nil {
		testenv.Missing(t, "libfec-dev is not installed: "+cc.stderr.String())
	}
	// These sizes give every k that an AF packet of 20 bytes or more can have.
	var stream []byte
	for size, seq := 20, uint16(0); size < 8192; size, seq = size+1+size/500*37, seq+1 {
		stream = append(stream, testenv.Must(gen.Wrap(seq, gen.TestPacket(1, uint64(seq), size)))...)
	}
	sh.write("in.af", stream)
	sh.run("dcp-send -i in.af -o out.pft?fec=3 -o short.pft?fec=8&chunk=48")

	var padded, ours, block []byte
	seenK := map[int]bool{}
	for wire := append(sh.read("out.pft"), sh.read("short.pft")...); len(wire) > 0; {
		f := testenv.Must(pft.Parse(wire))
		wire = wire[f.Size():]
		if f.Index == 0 {
			block = make([]byte, f.Count*len(f.Payload))
		}
		for row, b := range f.Payload {
			block[row*f.Count+f.Index] = b
		}
		for k := int(f.K); f.Index == f.Count-1 && len(block) >= k+48; block = block[k+48:] {
			padded = append(append(padded, block[:k]...), make([]byte, 207-k)...)
			ours, seenK[k] = append(ours, block[k:k+48]...), true
		}
	}
	libfec := sh.command("env ./parity")
	libfec.Stdin = bytes.NewReader(padded)
	if theirs := libfec.start().exits(0).stdout.String(); theirs != string(ours) || len(seenK) != 207-19 {
		t.Fatalf("%d codewords with %d values of k: libfec gives other parity", len(ours)/48, len(seenK))
	}
	t.Logf("%d codewords agree", len(ours)/48)
}
