package jsonl_test

import (
	"bytes"
	"errors"
	"io"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/dcp/dcp/internal/format/jsonl"
	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/af"
)

const workedLine = `{"seq":4660,"items":[{"name":"*ptr","bits":64,"hex":"444d444900000000"},{"name":"test","bits":12,"hex":"abc0"}]}`

var workedPacket = testenv.Hex("4146 0000001a 1234 90 54 2a707472 00000040 444d4449 0000 0000 74657374 0000000c abc0 5b5d")

func decodeAll(text string) (packets [][]byte, errs []error) {
	d := jsonl.NewDecoder(strings.NewReader(text), 1000)
	for {
		switch packet, _, err := d.Next(); {
		case errors.Is(err, io.EOF):
			return packets, errs
		case err != nil:
			errs = append(errs, err)
		default:
			packets = append(packets, bytes.Clone(packet))
		}
	}
}

func TestWorkedExampleAsPeopleSaveIt(t *testing.T) {
	if got := jsonl.Append(nil, testenv.Must(af.Parse(workedPacket)), time.Time{}); string(got) != workedLine+"\n" {
		t.Fatalf("wrote %s", got)
	}
	for name, text := range map[string]string{
		"no last newline":    workedLine,
		"Windows":            "\uFEFF\r\n" + workedLine + " \r\n\r\n",
		"UTF-16":             testenv.Must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(workedLine + "\r\n")),
		"sorted, with nulls": `{"crc":true,"items":[{"hex":"444d4449\t00000000","name":"\u002aptr","text":null},{"bits":12,"hex":"abc0","name":"test"}],"payload":null,"seq":4660}`,
		"by hand":            `{ "Seq": 4660, "ITEMS": [{"name": "*ptr", "text": "DMDI\u0000\u0000\u0000\u0000"}, {"name": "test", "bits": 12, "hex": "AB C0"}] }`,
	} {
		if packets, errs := decodeAll(text); errs != nil || len(packets) != 1 || !bytes.Equal(packets[0], workedPacket) {
			t.Errorf("%s: %x, %v", name, packets, errs)
		}
	}
}

func nested(levels int) string {
	return `{"items":[` + strings.Repeat(`{"name":"node","items":[`, levels-1) + `{"name":"leaf","hex":""}` + strings.Repeat("]}", levels)
}

func TestBadLineIsNamedAndCostsNoOther(t *testing.T) {
	for line, want := range map[string]string{
		`[1]`:                      "not a JSON object",
		`{"items":[]},`:            "text after the object",
		`{"items":[`:               "does not end",
		`{"itmes":[]}`:             `unknown field "itmes"`,
		`{"seq":70000,"items":[]}`: `"seq" cannot be the number 70000`,
		`{"items":[],}`:            "invalid character",
		`{"items":[0]}`:            `"items" cannot be the number`,
		`{"crc":"no","items":[]}`:  `"crc" cannot be the string`,
		`{"items":[],"padding":"0000000000000000"}`:      "padding",
		`{"items":[{"name":"abcd","hex":"","text":""}]}`: "exactly one of",
		`{}`:                                                  `give either "items"`,
		`{"time":"noon","items":[]}`:                          `"time" is "noon"`,
		`{"revision":"2.0","items":[]}`:                       `"revision"`,
		`{"items":[{"name":"abc","hex":""}]}`:                 "four characters",
		`{"items":[{"name":"abcd"}]}`:                         "exactly one of",
		`{"items":[{"name":"abcd","hex":"0x1"}]}`:             "hexadecimal",
		"{\"items\":[{\"name\":\"info\",\"text\":\"\xe9\"}]}": "not UTF-8",
		`{"items":[{"name":"abcd","bits":9,"hex":"00"}]}`:     "9 bits in 1 bytes",
		`{"payload":"` + strings.Repeat("00", 989) + `"}`:     "size limit",
		strings.Repeat("x", 1<<20):                            "size limit",
		nested(33):                                            "limit of 32 levels",
		nested(6000):                                          "limit of 32 levels",
	} {
		packets, errs := decodeAll(nested(32) + "\n" + line + "\n" + `{"items":[]}`)
		if len(errs) != 1 || !strings.HasPrefix(errs[0].Error(), "line 2: ") || !strings.Contains(errs[0].Error(), want) {
			t.Errorf("%.40s: got %v, want %q", line, errs, want)
		}
		if len(packets) != 2 || testenv.Must(af.Parse(packets[1])).Seq != 1 {
			t.Errorf("%.40s: %d packets", line, len(packets))
		}
	}
}

func FuzzRoundTrip(f *testing.F) {
	f.Add(workedPacket[10:36], true, byte('T'), uint8(0))
	f.Add([]byte("\x9b\x1b\x7f\xff\x00\x00\x00\x00pad"), false, byte('T'), uint8(3))
	f.Add([]byte("not a TAG packet"), true, byte(0), uint8(0))
	f.Add([]byte{}, true, byte('T'), uint8(0))
	f.Fuzz(func(t *testing.T, payload []byte, crc bool, payloadType byte, minor uint8) {
		p := af.Packet{Header: af.Header{CRC: crc, Major: 1, Minor: minor % 16, Type: payloadType}, Payload: payload[:min(len(payload), 900)]}
		line := jsonl.Append(nil, p, time.Unix(1, 2))
		if bytes.ContainsFunc(line[:len(line)-1], func(r rune) bool { return r < ' ' || r > '~' }) {
			t.Fatalf("%q is not printable", line)
		}
		if packets, errs := decodeAll(string(line)); errs != nil || !bytes.Equal(packets[0], testenv.Must(p.Append(nil))) {
			t.Fatalf("%s gives %x, %v", line, packets, errs)
		}
	})
}

func FuzzDecoder(f *testing.F) {
	f.Add(workedLine + "\n" + nested(3))
	f.Fuzz(func(t *testing.T, text string) {
		packets, _ := decodeAll(text)
		for _, packet := range packets {
			if _, err := af.Parse(packet); err != nil {
				t.Fatalf("%x: %v", packet, err)
			}
		}
	})
}
