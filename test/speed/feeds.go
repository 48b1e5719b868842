//go:build linux

package main

import (
	"bytes"
	"encoding/binary"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/arith/crc16"
	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/mdi"
	"github.com/dcp/dcp/pkg/tag"
)

// These are the sizes of a DRM frame with an SDC, and of a DAB frame of 2 Mbit/s.
const drmSize, dabSize = 1237, 6000

// A feed makes the frames of one system. Each has a programme of its own.
type feed struct {
	title  string
	period time.Duration
	// items returns frame n of a run whose frame 0 goes on air at start.
	items func(start time.Time, n int) []tag.Item
}

var (
	drm   = feed{"DRM", 400 * time.Millisecond, drmItems}
	dab   = feed{"DAB", 24 * time.Millisecond, dabItems}
	feeds = []feed{drm, dab}
)

// packets returns a run of AF packets.
func (f feed) packets(start time.Time, count int) (packets [][]byte) {
	for n := range count {
		payload := testenv.Must(tag.Packet{Items: f.items(start, n)}.Append(nil))
		packets = append(packets, testenv.Must(af.New(uint16(n), payload).Append(nil)))
	}
	return packets
}

// drmItems has the test tone, with noise in the padding behind it.
func drmItems(start time.Time, n int) []tag.Item {
	const padding = 64
	items := mdi.Signal{Start: start, Audio: mdi.AudioTone}.Frame(uint64(n)).Items
	for _, item := range items {
		if item.Name == "str0" {
			copy(item.Value[len(item.Value)-padding:], testenv.Noise(testenv.Rand(uint64(n)), padding))
		}
	}
	return items
}

// emptyFIC has three blocks with only an end marker.
var emptyFIC = bytes.Repeat(crc16.Append(append([]byte{0xFF}, make([]byte, 29)...), 0), 3)

// dabItems has eleven sub-channels of 160 kbit/s and one of 64, by ETSI TS 102 693 clause 5.1.
func dabItems(start time.Time, n int) []tag.Item {
	const hasStampAndFIC, noError, modeI, ticksPerSecond, eep4B = 0xC0, 0xFF, 0x40, 16_384_000, 0x27
	onAir := start.Add(time.Duration(n) * 24 * time.Millisecond)
	seconds := uint64(onAir.Unix() - time.Date(2000, time.January, 1, 0, 0, 0, 0, time.UTC).Unix() + mdi.LeapSeconds)
	ticks := uint64(onAir.Nanosecond()) * ticksPerSecond / uint64(time.Second)
	deti := []byte{hasStampAndFIC | byte(n%5000/250), byte(n % 250), noError, modeI | byte(n%8)<<3, 0, 0}
	deti = binary.BigEndian.AppendUint64(deti, mdi.LeapSeconds<<56|seconds<<24|ticks)
	items := []tag.Item{tag.New("*ptr", []byte("DETI\x00\x00\x00\x00")), tag.New("deti", append(deti, emptyFIC...))}

	rng := testenv.Rand(uint64(n))
	for i, size := range append(slices.Repeat([]int{480}, 11), 192) {
		head := binary.BigEndian.AppendUint16(nil, uint16((i+1)<<10|75*i))
		items = append(items, tag.New("est"+string(rune(i+1)), slices.Concat(head, []byte{eep4B << 2}, testenv.Noise(rng, size))))
	}
	return append(items, tag.New(tag.NameDummy, make([]byte, 242)))
}

// programmeOf returns the first stream of a frame, which no job changes.
func programmeOf(packet []byte) []byte {
	parsed, _ := af.Parse(packet)
	for _, name := range []string{"str0", "est\x01"} {
		if item, found := tag.Find(parsed.Payload, name); found {
			return item.Value
		}
	}
	return nil
}
