package eti

import (
	"bytes"
	"encoding/binary"
	"slices"
	"testing"

	"github.com/dcp/dcp/internal/arith/crc16"
	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/internal/testenv"
)

// decode returns the packets, and by how much SEQ moves from each to the next.
func decode(frames [][]byte) (packets [][]byte, steps []int, faults int) {
	d := Decoder{
		OnPacket: func(p []byte) { packets = append(packets, bytes.Clone(p)) },
		OnFault:  func(fault.Cause) { faults++ },
	}
	for _, frame := range frames {
		d.Write(frame)
	}
	d.End()
	for i := 1; i < len(packets); i++ {
		steps = append(steps, int(number(packets[i][6:])-number(packets[i-1][6:])))
	}
	return packets, steps, faults
}

func offAir(t *testing.T, name string) [][]byte {
	return slices.Collect(slices.Chunk(testenv.ReadVector(t, "offair/"+name), FrameSize))
}

func ones(n int) []int { return slices.Repeat([]int{1}, n) }

func seal(b []byte) { binary.BigEndian.PutUint16(b[len(b)-2:], crc16.Sum(b[:len(b)-2])) }

// moved returns a frame as it would be so many frames later. FIG 0/0 always comes first in the FIC.
func moved(frame []byte, by int) []byte {
	frame = bytes.Clone(frame)
	frame[4] = byte(modulo(int(frame[4])+by, 250))
	frame[6] += byte(by << 5)
	header := headerSize(frame)
	if fib := frame[header:][:32]; fib[0]>>5 == 0 && fib[1] == 0 {
		count := modulo(int(fib[4]&0x1F)*250+int(fib[5])+by, 5000)
		fib[4], fib[5] = fib[4]&^0x1F|byte(count/250), byte(count%250)
		seal(fib)
	}
	seal(frame[4:header])
	seal(frame[header : frameSize(frame)-trailerSize+2])
	return frame
}

func TestRecordingsOffAir(t *testing.T) {
	frames := offAir(t, "offair-slovenia.eti")
	packets, steps, faults := decode(frames)
	if want := slices.Concat(ones(2), []int{2}, ones(54)); !slices.Equal(steps, want) || faults > 0 {
		t.Fatalf("SEQ moves by %v, with %d faults", steps, faults)
	}
	var encoder Encoder
	for i, p := range packets {
		size := frameSize(frames[i])
		if back := testenv.Must(encoder.Encode(p)); !bytes.Equal(back[4:size], frames[i][4:size]) {
			t.Errorf("frame %d changes on its way through EDI", i)
		}
	}
	if packets, _, faults = decode(offAir(t, "offair-bad-crcs.eti")); len(packets) > 0 || faults != 16 {
		t.Errorf("%d packets and %d faults from frames with wrong CRCs", len(packets), faults)
	}
}

func TestAFadeIsMeasuredInFull(t *testing.T) {
	whole := offAir(t, "offair-slovenia.eti")[3:]
	for _, fade := range []int{4, 100, 244, 248, 252, 416, 504, 996, 4700} {
		for at := 20; at < 24; at++ {
			frames := slices.Clone(whole)
			for i := at; i < len(frames); i++ {
				frames[i] = moved(frames[i], fade)
			}
			packets, steps, _ := decode(frames)
			if want := slices.Concat(ones(at-1), []int{1 + fade}, ones(len(frames)-at-1)); !slices.Equal(steps, want) {
				t.Errorf("%d frames fade at %d: SEQ moves by %v", fade, at, steps)
			}
			var encoder Encoder
			for i, p := range packets {
				if got := testenv.Must(encoder.Encode(p)); !bytes.Equal(got[4:8], frames[i][4:8]) {
					t.Errorf("%d frames fade at %d: frame %d has the counts %x", fade, at, i, got[4:8])
				}
			}
		}
	}
}

// Nothing shows such a fade until the next FIG 0/0.
func TestAFadeOfWholeTurnsIsCounted(t *testing.T) {
	frames := offAir(t, "offair-slovenia.eti")[3:]
	for i := 21; i < len(frames); i++ {
		frames[i] = moved(frames[i], 500)
	}
	if _, steps, _ := decode(frames); !slices.Equal(steps, slices.Concat(ones(23), []int{501}, ones(30))) {
		t.Errorf("SEQ moves by %v", steps)
	}
}

// stale returns a frame as a demodulator writes it that could not read its FIG 0/0.
func stale(frame []byte, behind int) []byte {
	frame = moved(frame, -behind)
	header := headerSize(frame)
	frame[header+31] ^= 1
	seal(frame[header : frameSize(frame)-trailerSize+2])
	return frame
}

func TestAStaleFCTIsNoLoss(t *testing.T) {
	whole := offAir(t, "offair-slovenia.eti")[3:]
	for name, behind := range map[string][]int{"again": {4, 4, 4, 4}, "twice again": {4, 4, 4, 4, 8, 8, 8, 8}, "stuck": {1, 2, 3, 4}} {
		for at := 20; at < 24; at++ {
			frames := slices.Clone(whole)
			for i, by := range behind {
				frames[at+i] = stale(frames[at+i], by)
			}
			packets, steps, _ := decode(frames)
			if !slices.Equal(steps, ones(len(frames)-1)) {
				t.Errorf("%s at %d: SEQ moves by %v", name, at, steps)
			}
			var encoder Encoder
			for i, p := range packets {
				if got := testenv.Must(encoder.Encode(p)); !bytes.Equal(got[4:8], whole[i][4:8]) {
					t.Errorf("%s at %d: frame %d has the counts %x, want %x", name, at, i, got[4:8], whole[i][4:8])
				}
			}
		}
	}
}
