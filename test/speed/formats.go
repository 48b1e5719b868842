//go:build linux

package main

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/dcp/dcp/internal/arith/crc32mpeg"
	"github.com/dcp/dcp/internal/format/gse"
	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/fio"
	"github.com/dcp/dcp/pkg/pft"
	"github.com/dcp/dcp/pkg/tag"
)

const (
	// A DRM frame is as large as those of gen:mdi.
	drmSize, dabSize = 1237, 6000
	// itemsEach is about what an MDI or EDI frame has.
	itemsEach = 8
	// maxField is about the data field of a normal DVB-S2 frame at rate 3/4.
	maxField = 6000
)

var recordingEnd = time.Unix(1.8e9, 0).UTC()

// A conversion is one run of dcp-recv from file to file. What it writes has to equal the file want.
type conversion struct {
	title, in, out, want string
	flags                []string
}

var conversions = []conversion{
	{title: "Copy", in: "in.fio", out: "out.af", want: "in.af"},
	{title: "JSON Lines in", in: "jsonl:in.jsonl", out: "out.af", want: "in.af"},
	{title: "JSON Lines out", in: "in.fio", out: "jsonl:out.jsonl", want: "in.jsonl"},
	{title: "PFT in a pcap", in: "in.pcap", out: "out.af", want: "in.af"},
	{title: "PFT in MPE", in: "in.ts", out: "out.af", want: "in.af"},
	{title: "PFT in GSE", in: "in.bbf", out: "out.af", want: "in.af"},
}

// lookups want a small part of a file.
var lookups = []conversion{
	{title: "`--count 1` in MPE", in: "in.ts", out: "out.af", want: "first.af", flags: []string{"--count", "1"}},
	{title: "`--count 1` in GSE", in: "in.bbf", out: "out.af", want: "first.af", flags: []string{"--count", "1"}},
	{title: "`--from` the last packet", in: "in.fio", out: "out.af", want: "last.af", flags: []string{"--from", recordingEnd.Format(time.RFC3339)}},
}

func (dir workshop) measureFormats() error {
	all := slices.Concat(conversions, lookups)
	cells := make([]string, len(all))
	for _, size := range []int{drmSize, dabSize} {
		if err := dir.writeFormats(size); err != nil {
			return err
		}
		for i, c := range all {
			took, err := dir.convert(c)
			if err != nil {
				return fmt.Errorf("%s: %w", c.title, err)
			}
			if i < len(conversions) {
				cells[i] += fmt.Sprintf(" %.0f MB/s |", megabytesPerSecond(fileBytes, took))
			} else {
				cells[i] += fmt.Sprintf(" %.2f s |", took.Seconds())
			}
		}
	}
	fmt.Printf("| Job | %d bytes | %d bytes |\n|---|--:|--:|\n", drmSize, dabSize)
	for i, c := range all {
		fmt.Printf("| %s |%s\n", c.title, cells[i])
	}
	fmt.Println()
	return nil
}

// convert returns the median of the CPU time.
func (dir workshop) convert(c conversion) (time.Duration, error) {
	want, err := os.ReadFile(dir.path(c.want))
	if err != nil {
		return 0, err
	}
	var readings []float64
	out := dir.path(strings.TrimPrefix(c.out, "jsonl:"))
	for range rounds {
		if err := os.RemoveAll(out); err != nil { // as in fileGauge
			return 0, err
		}
		cmd := dir.command(filepath.Join(*release, "dcp-recv"), append([]string{"-i", c.in, "-o", c.out}, c.flags...)...)
		if err := cmd.Run(); err != nil {
			return 0, failure(cmd, err)
		}
		if got, _ := os.ReadFile(out); !bytes.Equal(got, want) {
			return 0, fmt.Errorf("%s wrote other bytes than it should", cmd)
		}
		readings = append(readings, float64(cpuTimeOf(cmd)))
	}
	return time.Duration(median(readings)), nil
}

// writeFormats writes the same packets in each format. Fragments have fec=2.
func (dir workshop) writeFormats(size int) error {
	rng, encoder := testenv.Rand(uint64(size)), pft.Encoder{Config: config}
	var bare, records, transport, baseband, field []byte
	for n := range fileBytes / size {
		var items tag.Packet
		for i, left := 0, size-af.Overhead; i < itemsEach; i++ {
			value := testenv.Noise(rng, left/(itemsEach-i)-tag.HeaderSize)
			items.Items = append(items.Items, tag.New(fmt.Sprint("itm", i), value))
			left -= tag.HeaderSize + len(value)
		}
		packet := testenv.Must(af.New(uint16(n), testenv.Must(items.Append(nil))).Append(nil))
		bare = append(bare, packet...)
		records = testenv.Must(fio.Record{Unit: packet, Time: recordingEnd.Add(time.Duration(n+1-fileBytes/size) * 24 * time.Millisecond)}.Append(records))
		fragments, layout, err := encoder.Append(nil, uint16(n), packet)
		if err != nil {
			return err
		}
		for fragment := range slices.Chunk(fragments, layout.FragmentSize) {
			datagram := inUDP(fragment)
			transport = appendMPE(transport, datagram)
			if len(field)+len(datagram) > maxField {
				baseband, field = appendBaseband(baseband, field), field[:0]
			}
			field = appendGSE(field, datagram)
		}
	}
	baseband = appendBaseband(baseband, field)
	for name, content := range map[string][]byte{
		"in.af": bare, "first.af": bare[:size], "last.af": bare[len(bare)-size:], "in.fio": records, "in.ts": transport, "in.bbf": baseband,
	} {
		if err := os.WriteFile(dir.path(name), content, 0o600); err != nil {
			return err
		}
	}
	cmd := dir.command("dcp-send", "-i", "in.fio", "-o", "jsonl:in.jsonl", "-o", "dcp.file.pft:in.pcap?fec=2")
	return failure(cmd, cmd.Run())
}

var be = binary.BigEndian

// inUDP returns an IPv4 datagram without checksums.
func inUDP(payload []byte) []byte {
	b := be.AppendUint16([]byte{0x45, 0}, uint16(28+len(payload)))
	b = append(b, 0, 0, 0, 0, 64, 17, 0, 0, 192, 0, 2, 1, 192, 0, 2, 2, 0x27, 0x0E, 0x27, 0x0E)
	return append(append(be.AppendUint16(b, uint16(8+len(payload))), 0, 0), payload...)
}

// appendMPE begins the datagram's section in a transport packet of its own.
func appendMPE(stream, datagram []byte) []byte {
	const packetSize, payloadSize, pid, starts = 188, 184, 101, 0x4000
	section := append(be.AppendUint16([]byte{0x3E}, uint16(0xB000+13+len(datagram))), 0, 0, 0xC1, 0, 0, 0, 0, 0, 0)
	section = append(section, datagram...)
	section = be.AppendUint32(section, crc32mpeg.Sum(section))
	header := uint16(starts | pid)
	for part := range slices.Chunk(append([]byte{0}, section...), payloadSize) {
		continuity := byte(len(stream) / packetSize % 16)
		stream = append(be.AppendUint16(append(stream, 0x47), header), 0x10|continuity)
		stream = append(append(stream, part...), bytes.Repeat([]byte{0xFF}, payloadSize-len(part))...)
		header = pid
	}
	return stream
}

// appendGSE adds a whole datagram without a label.
func appendGSE(field, datagram []byte) []byte {
	return append(append(be.AppendUint16(field, uint16(0xE000+2+len(datagram))), 8, 0), datagram...)
}

func appendBaseband(file, field []byte) []byte {
	header := append(be.AppendUint16([]byte{0x42, 1, 0, 0}, uint16(8*len(field))), 0, 0, 0)
	var crc byte
	for _, next := range header {
		crc ^= next
		for range 8 {
			crc = crc<<1 ^ crc>>7*0xD5
		}
	}
	return append(append(append(append(file, gse.Marker), header...), crc), field...)
}
