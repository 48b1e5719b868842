package air_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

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

func TestFlaws(t *testing.T) {
	edi, deti := pointer("DETI"), item("deti", "0000 ff40 0000")
	est := func(n byte) tag.Item { return item("est"+string([]byte{n}), "040000 0102030405060708") }
	with := func(p af.Packet, change func(*af.Packet)) af.Packet { change(&p); return p }
	drm := func(name, digits string) af.Packet {
		items := slices.DeleteFunc(mdi.Signal{}.Frame(0).Items, func(it tag.Item) bool { return it.Name == name })
		return packetOf(append(items, item(name, digits))...)
	}
	cut := func(p *af.Packet) { p.Payload = p.Payload[:len(p.Payload)-1] }
	for i, c := range []struct {
		want   string
		packet af.Packet
	}{
		{"", packetOf(edi, deti)},
		{"", packetOf(est(2), tag.Dummy(0), deti, tag.Dummy(3), est(1), item("esto", "00"), edi)},
		{"", packetOf(edi, item("deti", "e000 ffc0 0000 05 00000001 ffffff"+strings.Repeat(fmt.Sprintf("%x", crc16.Append(make([]byte, 30), 0)), 4)+"ffffff"))},
		{"", packetOf(edi, item("eprq", "000001"))},
		{"", packetOf(tag.Protocol{Name: "DETI", Major: 1}.Item(), item("deti", "00"))},
		{"", packetOf(pointer("DMDI"), item("*tuq", "000000000000000000"))},
		{"", drm("str1", "")},
		{"", drm("sdc_", "")},
		{"no_ptr", packetOf(deti)},
		{"not_tag", with(packetOf(), func(p *af.Packet) { p.Type = 'X' })},
		{"ptr_length", packetOf(item("*ptr", "44455449"))},
		{"tag_overrun", with(packetOf(edi, est(1), deti), cut)},
		{"tag_unchecked", with(packetOf(edi, deti), func(p *af.Packet) { cut(p); p.CRC = false })},
		{"edi_no_crc", with(packetOf(edi, deti), func(p *af.Packet) { p.CRC = false })},
		{"edi_repeated_item", packetOf(edi, deti, est(1), est(1))},
		{"deti_missing", packetOf(edi, est(1))},
		{"deti_length", packetOf(edi, item("deti", "8000 ff40 0000"))},
		{"deti_counter", packetOf(edi, item("deti", "00fa ff40 0000"))},
		{"deti_counter", packetOf(edi, item("deti", "1400 ff40 0000"))},
		{"eti_error", packetOf(edi, item("deti", "0000 0f40 0000"))},
		{"fic_crc", packetOf(edi, item("deti", "4000 ff40 0000"+strings.Repeat("00", 96)))},
		{"est_length", packetOf(edi, deti, item("est\x01", "040000 01"))},
		{"est_address", packetOf(edi, deti, item("est\x01", "036000"))},
		{"est_numbering", packetOf(edi, deti, est(1), est(3))},
		{"est_numbering", packetOf(edi, deti, est(0), est(2))},
		{"mdi_item", drm("robm", "05")},
		{"mdi_item", drm("dlfc", "00")},
		{"fac_crc", drm("fac_", "060801234560a000 77")},
		{"sdc_crc", drm("sdc_", "01000000")},
		{"mdi_stream_length", drm("str0", "00")},
	} {
		var got []string
		var judge air.Judge
		judge.Take(air.Packet{Packet: c.packet})
		for _, flaw := range judge.Flaws() {
			got = append(got, flaw.Flaw)
		}
		if strings.Join(got, " ") != c.want {
			t.Errorf("case %d: %q, want %q", i, got, c.want)
		}
	}
}
