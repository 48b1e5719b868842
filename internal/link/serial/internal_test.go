package serial

import (
	"bytes"
	"log/slog"
	"net/netip"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/internal/link/endpoint"
	"github.com/dcp/dcp/internal/link/unwrap"

	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/af"
)

// marked returns the input as PARMRK gives it, with the character at bad marked.
func marked(line []byte, bad int) (read []byte) {
	for i, c := range line {
		if i == bad {
			read = append(read, 0xFF, 0)
		} else if c == 0xFF {
			read = append(read, c)
		}
		read = append(read, c)
	}
	return read
}

func FuzzMarkedCharacterCostsItsFrame(f *testing.F) {
	f.Add([]byte{0xFF, 0, 0xFF, 0xFF, 0, 0, 1, 0xFF}, uint8(16), uint8(1))
	f.Add([]byte{1, 2, 0xFF}, uint8(0), uint8(200))
	f.Fuzz(func(t *testing.T, payload []byte, bad, readSize uint8) {
		in := endpoint.NewInputEnv(testenv.Must(address.Parse("dcp.ser:x?framing=ft1.2", []address.Traits{{Name: address.Serial, DCPScheme: true, Link: true, ByteStream: true}})), endpoint.InputSettings{})
		defer in.Faults.Close()
		unit := testenv.Must(af.New(0, payload[:min(len(payload), 200)]).Append(nil))
		line := in.FrameReply(unit)
		s, units := &markSplitter{FramedSplitter: unwrap.NewFramedSplitter(in, netip.AddrPort{})}, 0
		for b := range slices.Chunk(slices.Concat(marked(line, int(bad)%len(line)), marked(line, -1)), 1+int(readSize)) {
			s.Write(b)
			for u, ok := s.NextUnit(); ok; u, ok = s.NextUnit() {
				if bytes.Equal(u.Bytes, unit) {
					units++
				}
			}
		}
		faults := map[string]uint64{}
		in.Faults.AddTo(faults)
		if units != 1 || faults["bad_parity"] == 0 {
			t.Errorf("%d units, faults %v", units, faults)
		}
	})
}

// A slowPort takes 960 bytes a second.
type slowPort struct{ port }

func (slowPort) Write(b []byte) (int, error) {
	time.Sleep(portTick)
	return min(len(b), 96), nil
}

func (slowPort) unsent() int  { return 0 }
func (slowPort) Close() error { return nil }

func TestALiveStreamFallsBehindOnlySoFar(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		log := slog.New(slog.DiscardHandler)
		out := endpoint.NewOutputEnv(testenv.Must(address.Parse("dcp.ser:x?bitrate=9600", []address.Traits{{Name: address.Serial, DCPScheme: true, Link: true, ByteStream: true}})), endpoint.OutputSettings{Drop: true})
		d := &device{address: out.Address, health: &out.Health, gone: fault.NewLasting(log, ""), port: slowPort{}}
		queue := endpoint.NewQueued(out, &serialSink{device: d, out: out}, endpoint.OutputAbilities{})
		for range 200 { // twice what the line takes
			testenv.Check(t, queue.Put(t.Context(), endpoint.Burst{Bytes: make([]byte, 960)}))
			time.Sleep(500 * time.Millisecond)
		}
		began := time.Now()
		testenv.Check(t, queue.Finish(t.Context()))
		if s := out.Stats(); time.Since(began) > maxLineLag+2*time.Second || s.Packets < 100 || s.Packets+s.Dropped != 200 || s.Overruns != s.Dropped {
			t.Errorf("%v behind: %+v", time.Since(began), s)
		}
	})
}
