package mdi_test

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"testing"

	"github.com/dcp/dcp/internal/arith/crc16"
	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/mdi"
	"github.com/dcp/dcp/pkg/tag"
)

func ExampleDecoder() {
	var decoder mdi.Decoder
	decoder.Decode(mdi.Signal{}.Frame(0).Items) // or the Items of each dcp.Packet
	content := decoder.Content()
	fmt.Println(content.System, content.Mode, content.Channel)
	for _, s := range content.Services {
		fmt.Printf("%06X %q: %s, %d bit/s\n", s.ID, s.Label, s.Format, s.BitRate)
	}
	// Output:
	// DRM B 10 kHz, 64-QAM
	// 123456 "TEST": AAC, mono, 24 kHz, 20960 bit/s
}

// decodeVector calls each after every packet.
func decodeVector(t *testing.T, name string, each func(dcp.Packet, mdi.Content)) mdi.Content {
	receiver := testenv.Must(dcp.NewReceiver(dcp.ReceiverConfig{}, testenv.Vector(t, name)))
	defer func() { testenv.Check(t, receiver.Close()) }()
	var decoder mdi.Decoder
	for {
		p, err := receiver.Receive(t.Context())
		if errors.Is(err, io.EOF) {
			return decoder.Content()
		}
		testenv.Check(t, err)
		decoder.Decode(testenv.Must(p.Items()))
		each(p, decoder.Content())
	}
}

func TestABroadcastOffAir(t *testing.T) {
	var texts []string
	content := decodeVector(t, "drm/rtl-rsci-a.pcap", func(_ dcp.Packet, c mdi.Content) {
		for _, s := range c.Services {
			texts = append(texts, s.Text)
		}
	})
	want := []mdi.Service{
		{ID: 0x1B59, Label: "RTL DRM", Audio: true, Format: "AAC with SBR, mono, 24 kHz", BitRate: 856 * 20, Language: "other", Genre: "varied", Text: ">> RTL - DIGITAL DYNAMITE <<"},
		{ID: 0x1BBD, Label: "RTL Data", Format: "slideshow, packet mode", BitRate: 192 * 20, Language: "other"},
	}
	if !slices.Equal(content.Services, want) {
		t.Errorf("got %+v", content.Services)
	}
	if !slices.Contains(texts, "For more information on RTL radio stations: http://radio.rtlgroup.com") {
		t.Errorf("the messages are %q", slices.Compact(texts))
	}
}

func TestTheTimeAndLanguageOfDrmcs(t *testing.T) {
	var times []string
	content := decodeVector(t, "drm/drmcs-demo1.pcap", func(p dcp.Packet, _ mdi.Content) {
		block, _ := p.Find("sdc_")
		sdc, _ := mdi.ParseSDC(block.Value)
		for _, e := range sdc.Entities {
			if minute, ok := e.Time(); ok {
				times = append(times, minute.Format("2006-01-02 15:04"))
			}
		}
	})
	if s := content.Services[0]; s.ID != 0xA2B000 || s.Language != "Portuguese" || !slices.Equal(times, []string{"2015-03-25 20:30"}) {
		t.Errorf("got %+v at %q", s, times)
	}
}

func TestAnEnsemble(t *testing.T) {
	content, sum := decodeVector(t, "odr/large.af", func(dcp.Packet, mdi.Content) {}), 0
	for _, s := range content.Services {
		sum += s.BitRate
	}
	if content.Ensemble.Label != "DCP Large" || len(content.Services) != 13 || sum != 1_632_000 || content.BitRate != sum {
		t.Errorf("got %+v", content)
	}
}

// FuzzDecoder gives the SDC a good CRC, and feeds the text to the stream four bytes a frame.
func FuzzDecoder(f *testing.F) {
	fac := testenv.Hex("060801234560a000 76")
	segment := crc16.Append([]byte{0x61, 0xF0, 'H', 'i'}, 0)
	f.Add(fac, testenv.Hex("01 0601000418 081054455354 04900380 0686f8951e"), slices.Concat(testenv.Hex("ffffffff"), segment, []byte{0, 0}))
	f.Fuzz(func(t *testing.T, fac, sdc, text []byte) {
		var decoder mdi.Decoder
		items := []tag.Item{
			tag.Protocol{Name: "DMDI"}.Item(), tag.New("fac_", fac), tag.New("sdci", text[:min(len(text), 7)]), tag.New("sdc_", crc16.Append(slices.Clone(sdc), 0)),
		}
		for piece := range slices.Chunk(text, 4) {
			decoder.Decode(append(items, tag.New("str0", piece)))
		}
		for _, s := range decoder.Content().Services {
			if len(s.Text) > 128 {
				t.Errorf("a message of %d bytes", len(s.Text))
			}
		}
		if r := mdi.ReadReception(tag.New("rafs", text), tag.New("rdel", text), tag.New("rdbv", text)); r.BadAudioFrames > r.AudioFrames {
			t.Errorf("%+v", r)
		}
	})
}
