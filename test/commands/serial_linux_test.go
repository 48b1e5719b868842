package commands_test

import (
	"io"
	"strings"
	"testing"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/test/netem"
)

// noisyCable carries what is written to one port to another, and inverts bits.
func noisyCable(from, to *testenv.Pty, errorRate float64) {
	noise := netem.NewBitErrors(errorRate, 1)
	for b := make([]byte, 4096); ; {
		n, err := from.Read(b)
		if err != nil {
			return
		}
		if _, err := to.Write(noise.Apply(nil, netem.Datagram{Bytes: b[:n]})[0].Bytes); err != nil {
			return
		}
	}
}

func TestAMultiplexCrossesANoisySerialLine(t *testing.T) {
	t.Parallel()
	want := testenv.ReadVector(t, "odr/large.af")
	for framing, verdict := range map[string]string{
		"none": "", "hdlc": "bad_check", "hdlc-async": "bad_check", "ft1.1": "", "ft1.2": "bad_check",
		"ft2": "bad_check", "ft3": "bad_check", "iterative": "bad_parity",
	} {
		t.Run(framing, func(t *testing.T) {
			t.Parallel()
			sh := newShell(t)
			sh.write("in.pcap", testenv.ReadVector(t, "odr/large-udp-fec1.pcap"))
			near, far := testenv.NewPty(t, sh.path("near")), testenv.NewPty(t, sh.path("far"))
			line := "?bitrate=4000000&framing=" + framing
			receiver := sh.start("dcp-recv -i dcp.ser.pft:far" + line + " -o out.af --count 40 --wait 1s --report r.json")
			testenv.Eventually(t, "the open port", func() bool { return strings.Contains(receiver.stderr.String(), "serial port at") })
			go noisyCable(near, far, 2e-5)
			sh.run("dcp-send -i in.pcap --speed 0 -o dcp.ser.pft:near" + line + "&fec=5")
			receiver.exits(0)
			sh.expectFile("out.af", want)
			if r := sh.report("r.json"); r.Packets.Repaired < 10 || r.Packets.Lost != 0 || verdict != "" && r.Inputs[0].Faults[verdict] < 10 {
				t.Errorf("%+v", r)
			}
		})
	}
}

func TestALineThatIsTooSlowIsNamedAtOnce(t *testing.T) {
	t.Parallel()
	sh := newShell(t)
	sh.write("in.af", testenv.ReadVector(t, "odr/large.af"))
	port := testenv.NewPty(t, sh.path("port"))
	go func() { _, _ = io.Copy(io.Discard, port) }()
	// 5201 bytes of 10 bits every 24 ms.
	sh.run("dcp-send -i in.af --count 1 -o dcp.ser:port?bitrate=115200").says("it needs 2167084 bit/s")
	sh.run("dcp-send -i in.af --speed 1 --count 30 -o dcp.ser:port?bitrate=4000000&parity=odd").says("needs 2383792 of 4000000 bit/s")
	sh.start("dcp-send -i in.af -o dcp.ser:port?flowctrl=xonxoff").exits(2).says("cannot hide them")
	sh.start("dcp-send -i in.af -o dcp.ser:absent").exits(1).says("no such file")
}
