package serial

import (
	"bytes"
	"log/slog"
	"math/bits"
	"os"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/internal/link/endpoint"
	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/legacy/iec"
)

// A wirePort keeps the bits of an 8E1 line at 9,600 bit/s, with its idle time.
type wirePort struct {
	slowPort
	began time.Time
	bits  []byte
}

func (p *wirePort) Write(b []byte) (int, error) {
	for len(p.bits) < int(time.Since(p.began).Seconds()*9600) {
		p.bits = append(p.bits, 1)
	}
	for _, c := range b {
		character := uint(c)<<1 | uint(bits.OnesCount8(c)&1)<<9 | 1<<10
		for i := range 11 {
			p.bits = append(p.bits, byte(character>>i&1))
		}
	}
	return len(b), nil
}

func serialAddress(query string) address.Address {
	return testenv.Must(address.Parse("dcp.ser:x?"+query, []address.Traits{{Name: address.Serial, DCPScheme: true, Link: true, ByteStream: true}}))
}

func TestOneWrongBitCostsOneFrameUnderTheIdleRule(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, wire := serialAddress("bitrate=9600&framing=ft1.2"), &wirePort{began: time.Now()}
		burst := new(endpoint.LineEncoder).Encode(a, endpoint.Burst{Bytes: make([]byte, 1100), UnitSize: 100, Period: time.Second})
		sink := &serialSink{device: &device{address: a, health: new(endpoint.Monitor), port: wire}}
		testenv.Check(t, sink.Write(burst))
		wire.bits[100] ^= 1
		line := bytes.Repeat([]byte{0xFF}, len(wire.bits)/8+1)
		for i, bit := range wire.bits {
			line[i/8] &^= (1 - bit) << (i % 8)
		}
		good := 0
		testenv.Must(testenv.Must(iec.NewBitDecoder(a.Framing().Link(), func(_ iec.Frame, err error) {
			if err == nil {
				good++
			}
		})).Write(line))
		if good != 10 {
			t.Errorf("%d of 11 frames pass", good)
		}
		if need := (&lineLoad{gapBits: 33}).add(burst, 11, true, 9600); need != 11*(106*11+33) {
			t.Errorf("the load is %v", need)
		}
	})
}

// A fixedPort has one bit rate, whatever is asked.
type fixedPort struct{ port }

func (fixedPort) settings() settings { return settingsOf(serialAddress("bitrate=9600")) }

func TestTheLogHasTheRateThatTheDriverSet(t *testing.T) {
	for asked, refused := range map[string]bool{"9600": false, "9615": false, "921600": true} {
		var log testenv.Log
		d := &device{address: serialAddress("bitrate=" + asked), log: slog.New(slog.NewTextHandler(&log, nil)), health: new(endpoint.Monitor)}
		d.adopt(fixedPort{})
		if !strings.Contains(log.String(), "port at 9600") || strings.Contains(log.String(), "refused "+asked) != refused {
			t.Error(&log)
		}
	}
}

func TestADevicePolicyIsNotBlamedOnTheGroup(t *testing.T) {
	for errno, want := range map[syscall.Errno]string{syscall.EPERM: "DeviceAllow", syscall.EACCES: "dialout"} {
		if err := explainPortError(&os.PathError{Err: errno}); !strings.Contains(err.Error(), want) {
			t.Error(err)
		}
	}
}
