package mdi

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/arith/crc16"
	"github.com/dcp/dcp/internal/inspect/dab"
	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/af"
)

const ediSeed = "*ptr\x00\x00\x00\x40DETI\x00\x00\x00\x00deti\x00\x00\x00\x70\x80\x01..\x98\xd5\x05\x30\x00\x00\x00\x06\x00\x00"

func inspect(packet []byte) Frame {
	frame, _ := Inspect(packet)
	return frame
}

func fieldsOf(packet []byte) frameFields {
	_, fields := locateFields(packet)
	return fields
}

func TestTwoMultiplexersMeetOnTheGrid(t *testing.T) {
	heads, shared := map[uint16][]byte{}, 0
	for vector, want := range map[string]string{"grid/main.af": "852103140840 2535 38463", "grid/spare.af": "852103140960 2540 38468"} {
		var first Frame
		for n, payload := range payloads(t, vector) {
			p := testenv.Must(OnGrid(af.New(0, payload)))
			frame := inspect(p.Payload)
			if n == 0 {
				first = frame
				if got := fmt.Sprint(frame.Time.UnixMilli()-1000*(epoch-5), frame.Counter, p.Seq); got != want {
					t.Errorf("%s begins with %s, want %s", vector, got, want)
				}
			}
			if frame.Time.Sub(first.Time) != time.Duration(n)*periodDAB || frame.Counter != first.Counter+uint64(n) || frame.Phase != inspect(payload).Phase {
				t.Fatalf("%s, frame %d: %+v", vector, n, frame)
			}
			if again := testenv.Must(OnGrid(p)); !bytes.Equal(again.Payload, p.Payload) || !bytes.Equal(itemValue(p.Payload, "est\x01"), itemValue(payload, "est\x01")) {
				t.Fatalf("%s, frame %d changes on the grid, or has other content", vector, n)
			}
			fic := fieldsOf(p.Payload).fic
			if dab.FIC(fic).BadBlocks() > 0 || frame.Phase%4 == 0 && 250*uint64(fic[4])+uint64(fic[5]) != frame.Counter {
				t.Fatalf("%s, frame %d has the FIC %x", vector, n, fic)
			}
			head := itemValue(p.Payload, "deti")[:dab.DETIHeadSize+stampSize]
			if other, ok := heads[p.Seq]; ok && !bytes.Equal(head, other) {
				t.Fatalf("SEQ %d begins with %x and with %x", p.Seq, head, other)
			} else if ok {
				shared++
			}
			heads[p.Seq] = head
		}
	}
	if shared != 195 {
		t.Errorf("%d slots are shared", shared)
	}
}

func TestSlotAllowsForJitter(t *testing.T) {
	const slot = Slot(35504297535)
	for by, want := range map[time.Duration]Slot{
		0: slot, 1500 * time.Microsecond: slot, 1500*time.Microsecond + 61: slot + 8, -190 * time.Millisecond: slot, -191 * time.Millisecond: slot - 8,
	} {
		frame := Frame{Period: periodDAB, CounterModulus: dabModulus, Time: slot.Time(periodDAB, 5).Add(by), LeapSeconds: 5, Phase: 7, Cycle: 8}
		leapt := frame
		leapt.Time, leapt.LeapSeconds = frame.Time.Add(-time.Second), 6
		if got := testenv.Must(frame.Slot()); got != want || testenv.Must(leapt.Slot()) != want {
			t.Errorf("%v off: slot %d, want %d", by, got, want)
		}
	}
}

func TestDRMOnTheGrid(t *testing.T) {
	for _, frames := range [][][]byte{payloads(t, "dream/bbc.expected.af"), signalFrames(Signal{Mode: ModeE, Start: newYear.Add(137 * time.Millisecond)}, 9)} {
		for n, payload := range frames {
			before := inspect(payload)
			slot := testenv.Must(new(Mover).Snap(payload))
			after := inspect(payload)
			delay, ms := after.Time.Sub(before.Time), after.Time.UnixMilli()-1000*(epoch-5)
			if delay < 0 || delay >= time.Duration(before.Cycle)*before.Period || ms != int64(slot)*before.Period.Milliseconds() ||
				after.Counter != uint64(uint32(slot)) || int(int64(slot)%int64(before.Cycle)) != before.Phase {
				t.Errorf("frame %d: %+v became %+v", n, before, after)
			}
		}
	}
}

func TestWhatHasNoSlotIsLeftAlone(t *testing.T) {
	relative := payloads(t, "grid/main.af")[0]
	clear(fieldsOf(relative).stamp.bytes[:5])
	for i, c := range []struct {
		payload []byte
		want    error
	}{
		{payloads(t, "odr/small.af")[0], ErrNoTimestamp}, {relative, ErrNoTimestamp}, {payloads(t, "dream/dream.expected.af")[0], ErrNoTimestamp},
		{payloads(t, "carriers/audioenc-sti-af.af")[0], ErrNotFrame}, {[]byte("junk"), ErrNotFrame},
	} {
		before := slices.Clone(c.payload)
		if _, err := new(Mover).Snap(c.payload); !errors.Is(err, c.want) || !bytes.Equal(before, c.payload) {
			t.Errorf("case %d: %v", i, err)
		}
	}
}

func TestPlaceGivesAnyFrameAnySlotOfItsPhase(t *testing.T) {
	for _, vector := range []string{"odr/small.af", "odr/large.af", "dream/dream.expected.af"} {
		payload := testenv.Must(AppendStamped(nil, payloads(t, vector)[1]))
		frame := inspect(payload)
		slot := SlotAt(newYear, frame.Period, 6).WithPhase(frame.Phase, frame.Cycle)
		if err := new(Mover).Place(payload, slot+1, 6); !errors.Is(err, ErrPhase) {
			t.Errorf("%s in the wrong phase: %v", vector, err)
		}
		testenv.Check(t, new(Mover).Place(payload, slot, 6))
		if got := inspect(payload); testenv.Must(got.Slot()) != slot || got.LeapSeconds != 6 || got.Counter != uint64(slot)%got.CounterModulus {
			t.Errorf("%s: %+v", vector, got)
		}
	}
}

func TestOccurrenceChangeMovesAndABadFIBStays(t *testing.T) {
	payload := payloads(t, "grid/main.af")[1] // its counter goes from 160 to 2536
	fic := fieldsOf(payload).fic
	copy(fic, crc16.Append(append(testenv.Hex("06 00 4fff d3 f0 f5 ff"), make([]byte, 22)...), 0))
	copy(fic[fibSize:], fic[:fibSize-1])
	bad := slices.Clone(fic[fibSize:][:fibSize])
	testenv.Must(new(Mover).Snap(payload))
	// 4990 + 2376 is 9 × 250 + 116, and 245 + 2376 is 121, each modulo its range.
	if !bytes.HasPrefix(fic, testenv.Hex("06 00 4fff c9 74 79 ff")) || !crc16.Valid(fic[:fibSize]) || !bytes.HasPrefix(fic[fibSize:], bad) {
		t.Errorf("the FIC is %x", fic)
	}
}

// asFromETI gives a frame of ODR-DabMux the byte order and the timestamp that ETI has.
func asFromETI(payload []byte) {
	fields := fieldsOf(payload)
	slices.Reverse(fields.mnsc)
	clear(fields.stamp.bytes[:5])
}

func TestShiftedMNSCIsWhatTheMultiplexerSentLater(t *testing.T) {
	for name, convert := range map[string]func([]byte){"EDI": func([]byte) {}, "ETI": asFromETI} {
		for _, by := range []int{8, 52, -44} {
			frames, want := payloads(t, "grid/spare.af"), payloads(t, "grid/spare.af")
			var mover Mover
			for n, frame := range frames {
				convert(frame)
				mover.Shift(frame, time.Duration(by)*periodDAB)
				if n+by < 0 || n+by >= len(want) {
					continue
				}
				convert(want[n+by])
				if got, want := fieldsOf(frame).mnsc, fieldsOf(want[n+by]).mnsc; !bytes.Equal(got, want) {
					t.Fatalf("%s by %d, frame %d: %x, want %x", name, by, n, got, want)
				}
			}
		}
	}
}

// mnscAtTime is the multiplexer's frames from start on, in the order of ETI.
func mnscAtTime(t *testing.T, start time.Time) [][]byte {
	frames := payloads(t, "grid/spare.af")
	for n, frame := range frames {
		fields := fieldsOf(frame)
		fields.stamp.setAbsolute(start.Add(time.Duration(n)*periodDAB), 5)
		message := testenv.Hex(start.Add(time.Duration(n-n%4) * periodDAB).Format("0000 05 04 15 02 01 06"))
		message[2] |= 0x80
		message[3] |= 0x80
		copy(fields.mnsc, message[2*(n%4):])
	}
	return frames
}

func TestMNSCCarriesIntoTheNextYearInEveryOrder(t *testing.T) {
	// At 23:59:59 the first part reads the same either way round.
	start := time.Date(2026, 12, 31, 23, 59, 57, 0, time.UTC)
	for i, convert := range []func([]byte){
		func([]byte) {}, func(b []byte) { slices.Reverse(fieldsOf(b).mnsc) }, asFromETI, func(b []byte) { clear(fieldsOf(b).stamp.bytes[:5]) },
	} {
		for _, by := range []time.Duration{1300 * time.Millisecond, -1300 * time.Millisecond, -7 * time.Second} {
			var mover Mover
			want := mnscAtTime(t, start.Add(by))
			for n, frame := range mnscAtTime(t, start) {
				convert(frame)
				convert(want[n])
				mover.Shift(frame, by)
				if n >= mnscFrames && !bytes.Equal(frame, want[n]) {
					t.Fatalf("case %d by %v, frame %d: %x, want %x", i, by, n, fieldsOf(frame).mnsc, fieldsOf(want[n]).mnsc)
				}
			}
		}
	}
}

func TestOtherMessagesInMNSCStay(t *testing.T) {
	for _, message := range []string{"0000 0000 0000 0000", "ffff ffff ffff ffff", "1000 1122 0304 0506"} {
		var mover Mover
		for n, frame := range payloads(t, "grid/spare.af") {
			part := testenv.Hex(message)[2*(n%4):][:2]
			copy(fieldsOf(frame).mnsc, part)
			testenv.Must(mover.Snap(frame))
			if got := fieldsOf(frame).mnsc; !bytes.Equal(got, part) {
				t.Fatalf("%s, frame %d: %x", message, n, got)
			}
		}
	}
}

func TestFillersKeepTheTimeInMNSC(t *testing.T) {
	for name, convert := range map[string]func([]byte){"EDI": func([]byte) {}, "ETI": asFromETI} {
		var filler Filler
		for n, frame := range payloads(t, "grid/main.af") {
			convert(frame)
			if n < 7 {
				filler.Follow(frame)
				continue
			}
			made, _ := filler.Next()
			if got, want := fieldsOf(made).mnsc, fieldsOf(frame).mnsc; !bytes.Equal(got, want) {
				t.Fatalf("%s, frame %d: %x, want %x", name, n, got, want)
			}
		}
	}
}

func TestReadingAndSnappingDoNotAllocate(t *testing.T) {
	for _, payload := range [][]byte{payloads(t, "odr/large.af")[2], payloads(t, "odr/large.af")[3], payloads(t, "dream/bbc.expected.af")[0]} {
		var mover Mover
		if n := testing.AllocsPerRun(10, func() { Inspect(payload); _, _ = mover.Snap(payload) }); n != 0 {
			t.Errorf("%v allocations", n)
		}
	}
}

func FuzzGrid(f *testing.F) {
	f.Add(signalFrames(Signal{Start: newYear}, 1)[0])
	f.Add([]byte(ediSeed))
	f.Fuzz(func(t *testing.T, b []byte) {
		if stamped, err := AppendStamped(nil, b); err == nil {
			_ = new(Mover).Place(stamped, Slot(1200+inspect(b).Phase), 5)
		}
		once, err := OnGrid(af.New(0, b))
		if year := inspect(b).Time.Year(); err != nil || year < 2001 || year > 2100 {
			return // at its ends a timestamp wraps
		}
		if twice, err := OnGrid(once); err != nil || twice.Seq != once.Seq || !bytes.Equal(twice.Payload, once.Payload) {
			t.Fatalf("%x became %x: %v", once.Payload, twice.Payload, err)
		}
	})
}
