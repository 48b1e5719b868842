package air_test

import (
	"bytes"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/arith/crc16"
	"github.com/dcp/dcp/internal/arith/crc8"
	"github.com/dcp/dcp/internal/inspect/dab"
	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/air"
	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/mdi"
	"github.com/dcp/dcp/pkg/tag"
)

// looped plays a recording as one run.
func looped(t *testing.T, name string, frames int) (packets []air.Packet) {
	r := testenv.Must(dcp.NewReceiver(dcp.ReceiverConfig{Replay: dcp.Replay{Loop: true, Restamp: true}}, testenv.Vector(t, name)))
	defer func() { testenv.Check(t, r.Close()) }()
	for n := range frames {
		packets = append(packets, air.Packet{Packet: af.New(uint16(n), bytes.Clone(testenv.Must(r.Receive(t.Context())).Payload))})
	}
	return packets
}

// kill puts zeros into the streams.
func kill(packets []air.Packet) {
	for _, p := range packets {
		for _, it := range testenv.Must(tag.Parse(p.Payload)).Items {
			if strings.HasPrefix(it.Name, "est") {
				clear(it.Value[3:])
			} else if it.Name == "str0" {
				clear(it.Value)
			}
		}
	}
}

func feedOf(packets []air.Packet) *air.Feed {
	var feed air.Feed
	for n, p := range packets {
		feed.Take(p, int64(n))
	}
	return &feed
}

func deadServices(f *air.Feed) (ids []string) {
	for _, s := range f.Content().Services {
		if s.NoAudio {
			ids = append(ids, s.ID)
		}
	}
	return ids
}

func TestAudioDiesAfterFiveSecondsAndComesBack(t *testing.T) {
	for name, packets := range map[string][]air.Packet{
		"DAB+ off air": looped(t, "offair/offair-slovenia.eti", 800), "MP2": looped(t, "grid/main.af", 800),
		"AAC": looped(t, "drm/good-tone.fio", 60), "silence": signal(mdi.Signal{Audio: mdi.AudioSilence}, 60),
		"mode E": signal(mdi.Signal{Mode: mdi.ModeE, Audio: mdi.AudioTone}, 200),
	} {
		frame, _ := mdi.Inspect(packets[0].Payload)
		at := func(d time.Duration) int { return int(d / frame.Period) }
		kill(packets[at(7*time.Second):at(14*time.Second)])
		var judge air.Judge
		for n, p := range packets {
			judge.Take(p)
			_, lasting := judge.Lasting()
			switch now := time.Duration(n) * frame.Period; {
			case now > 2*time.Second && now < 6500*time.Millisecond, now > 18*time.Second:
				if !judge.LiveAudio() || judge.DeadAudio() || lasting {
					t.Fatalf("%s is not live at %v", name, now)
				}
			case now > 8200*time.Millisecond && now < 11400*time.Millisecond:
				if judge.LiveAudio() || judge.DeadAudio() || lasting {
					t.Fatalf("%s is live or dead at %v", name, now)
				}
			case now >= 12*time.Second && now < 13500*time.Millisecond:
				if !judge.DeadAudio() || !lasting {
					t.Fatalf("%s is not dead at %v", name, now)
				}
			}
		}
	}
}

func TestOnlyTheDeadServicesAreNamed(t *testing.T) {
	// On air, A-Radio's sub-channel had only zeros. The others carry random bytes as DAB+.
	for name, want := range map[string]string{"offair/offair-slovenia.eti": "9436", "carriers/a.af": "4F02 4F03 4F04", "carriers/b.af": "4F02"} {
		feed := feedOf(looped(t, name, 400))
		tallies, dead := feed.Tallies(), deadServices(feed)
		if strings.Join(dead, " ") != want || feed.Verdict(tallies) != air.Warning || !strings.HasPrefix(tallies[0].Detail, "service "+want[:4]) || feed.DeadAudio() {
			t.Errorf("%s: the dead services are %v, by %+v", name, dead, tallies)
		}
	}
}

func TestRTLsAudioIsLive(t *testing.T) {
	packets := looped(t, "drm/rtl-rsci-a.pcap", 100)
	for _, p := range packets {
		copy(p.Payload, bytes.ReplaceAll(p.Payload, []byte("RSCI"), []byte("DMDI")))
	}
	live := feedOf(packets).LiveAudio()
	kill(packets)
	if dead := deadServices(feedOf(packets)); !live || !slices.Equal(dead, []string{"001B59"}) {
		t.Errorf("live: %v, and without its stream %v is dead", live, dead)
	}
}

func TestDataAndScrambledServicesAreNotDead(t *testing.T) {
	data, scrambled, scrambledDAB := looped(t, "drm/drmcs-demo1.pcap", 60), signal(mdi.Signal{}, 60), looped(t, "grid/main.af", 400)
	for _, p := range scrambled {
		value(p, "fac_")[5] |= 0x02
		mendCRCs(p)
	}
	for _, p := range scrambledDAB {
		deti, _ := dab.ParseDETI(tag.New("deti", value(p, "deti")))
		for fig := range deti.FIC.FIGs() {
			for range fig.Services() {
				fig[len(fig)-1] |= 1
			}
		}
		mendCRCs(p)
	}
	for i, packets := range [][]air.Packet{data, scrambled, scrambledDAB} {
		kill(packets)
		if feed := feedOf(packets); broken(0, packets) != "" || feed.LiveAudio() != (i > 0) {
			t.Errorf("case %d: %+v", i, feed.Tallies())
		}
	}
}

func TestXHEAACDiesWithoutItsHeader(t *testing.T) {
	for header, wantDead := range map[[2]byte]bool{{0x00, crc8.Sum([]byte{0})}: false, {}: true} {
		packets := signal(mdi.Signal{}, 30)
		for _, p := range packets {
			if sdc := value(p, "sdc_"); sdc != nil {
				sdc[slices.Index(sdc, 0x90)+1] |= mdi.CodingXHEAAC << 6
				crc16.Append(sdc[:len(sdc)-2], 0)
			}
			copy(value(p, "str0"), header[:])
		}
		if feedOf(packets).DeadAudio() != wantDead {
			t.Errorf("the header %x is dead: %v", header, !wantDead)
		}
	}
}

func TestFillersAreNotBlamed(t *testing.T) {
	for id, packets := range map[uint32][]air.Packet{0x123456: signal(mdi.Signal{Audio: mdi.AudioTone}, 600), 0x4FFF: looped(t, "grid/main.af", 600)} {
		var filler mdi.Filler
		feed := air.Feed{Judge: air.Judge{Expect: id}}
		for n, p := range packets {
			if n < 60 || n > 550 {
				filler.Follow(p.Payload)
			} else {
				p.Payload, _ = filler.Next()
			}
			feed.Take(p, int64(n))
			if n == 300 && feed.LiveAudio() {
				t.Errorf("%X: fillers pass for live audio", id)
			}
		}
		if tallies := feed.Tallies(); len(tallies) > 0 {
			t.Errorf("%X: %v", id, tallies)
		}
	}
}
