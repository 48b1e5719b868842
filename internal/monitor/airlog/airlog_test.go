package airlog

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/tag"
)

const period = 400 * time.Millisecond

// frameOf returns a frame of MDI in robustness mode B, without a timestamp.
func frameOf(input string) dcp.Packet {
	items := []tag.Item{tag.New("*ptr", []byte("DMDI\x00\x00\x00\x00")), tag.NewUint("dlfc", 32, 0), tag.NewUint("robm", 8, 1)}
	payload := testenv.Must(tag.Packet{Items: items}.Append(nil))
	return dcp.Packet{Packet: af.Packet{Header: af.Header{Type: af.TypeTAG}, Payload: payload}, Input: input}
}

// play sends a packet in each of so many places.
func play(b *Book, p dcp.Packet, places int) {
	for range places {
		b.Add(&p)
		p.LostBefore, p.DroppedBefore, p.NewRun = 0, 0, false
		time.Sleep(period)
	}
}

func readAll(state string) History {
	return testenv.Must(Read(state, "air", time.Unix(0, 0), time.Now(), time.Now()))
}

func expectOutages(t *testing.T, h History, want ...string) {
	t.Helper()
	var got []string
	for _, o := range h.Outages {
		got = append(got, o.Start.Format("15:04:05.0 ")+o.Words())
	}
	if !slices.Equal(got, want) {
		t.Errorf("got\n%s\nwant\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
}

func TestEachOutageHasItsStartLengthAndCause(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		state := t.TempDir()
		log := Open(state)
		b, p := log.Book("air"), frameOf("main")
		b.Begin(true)
		play(b, p, 25)
		gap := func(places int, change func(*dcp.Packet)) {
			time.Sleep(time.Duration(places) * period)
			next := p
			next.LostBefore = places
			change(&next)
			play(b, next, 25-places)
		}
		gap(1, func(*dcp.Packet) {})
		gap(2, func(p *dcp.Packet) { p.DroppedBefore = 2 })
		gap(3, func(p *dcp.Packet) { p.NewRun = true })
		gap(1, func(p *dcp.Packet) { p.NewRun, p.Input = true, "spare" })
		p.Input = "spare"
		standIn := p
		standIn.Filler = true
		play(b, standIn, 5)
		standIn.Standby = true
		play(b, standIn, 20)
		gap(0, func(p *dcp.Packet) { p.LostBefore = 25 })
		gap(20, func(*dcp.Packet) {})
		b.Begin(true)
		gap(2, func(p *dcp.Packet) { p.LostBefore = 0 })
		testenv.Check(t, log.Close())

		time.Sleep(48 * time.Hour)
		log = Open(state)
		log.Book("air").Begin(true)
		time.Sleep(time.Minute)
		play(log.Book("air"), p, 10)
		testenv.Check(t, log.Close())

		h := readAll(state)
		expectOutages(t, h,
			"00:00:10.0 400ms, frames were lost (1 missed)",
			"00:00:20.0 800ms, frames came too late (2 missed)",
			"00:00:30.0 1.2s, the multiplexer restarted (3 missed)",
			"00:00:40.0 400ms, the input was changed (1 missed)",
			"00:00:50.0 10s, no input delivered (5 filled, 20 standby)",
			"00:01:10.0 8s, no input delivered (20 missed)",
			"00:01:20.0 800ms, the inputs were opened anew (2 missed)",
			"00:01:30.0 48h0m0s, the relay was down (432000 missed)",
			"00:01:30.0 1m0s, no input delivered (150 missed)")
		if h.Frames != 181 || h.Inputs["main"] != 94 || h.Inputs["spare"] != 87 || *h.Availability != 181.0/(235+432150) {
			t.Errorf("%s", h.Text())
		}
		if len(h.Events) != 1 || h.Events[0].Text != "from main to spare" || h.Events[0].Time.Format("05.0") != "40.4" {
			t.Errorf("%+v", h.Events)
		}

		// A day without a file is one in which the relay was down.
		noon := h.From.Add(36 * time.Hour)
		part := testenv.Must(Read(state, "air", noon, noon.Add(time.Hour), time.Now()))
		expectOutages(t, part, "12:00:00.0 1h0m0s, the relay was down (9000 missed)")
		time.Sleep(time.Hour)
		if down := readAll(state).Missed - h.Missed; down != 9000 {
			t.Errorf("%d frames are missed in an hour after the exit", down)
		}
	})
}

func TestASwitchIsNotBlamedForTheSilenceOfBothInputs(t *testing.T) {
	const places = 10
	for want, spareCame := range map[Cause]time.Duration{Silent: (places + 1) * period, Switch: period} {
		var l Ledger
		main, spare := frameOf("main"), frameOf("spare")
		main.Time = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
		spare.Time, spare.NewRun, spare.LostBefore = main.Time.Add(spareCame), true, places
		back := main.Time.Add((places + 1) * period)
		l.Begin(main.Time, true)
		l.Add(main.Time, &main)
		l.Add(back, &spare)
		expectOutages(t, Summarise(l.Take(back), main.Time, back, back), "00:00:00.4 4s, "+want.Words()+" (10 missed)")
	}
}

func TestTheWaitOfTheFirstFramesIsNotBlamedOnTheInputs(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		state := t.TempDir()
		run := func(b *Book) {
			b.Begin(false)
			for range 8 {
				b.Await()
				time.Sleep(time.Second)
			}
			play(b, frameOf("main"), 25)
		}
		log := Open(state)
		run(log.Book("air"))
		run(log.Book("air"))
		testenv.Check(t, log.Close())
		log = Open(state)
		run(log.Book("air"))
		testenv.Check(t, log.Close())
		expectOutages(t, readAll(state),
			"00:00:18.0 8s, the inputs were opened anew (20 missed)",
			"00:00:36.0 8s, the relay was down (20 missed)")
	})
}

func TestAFrozenRelayDoesNotBlameItsInputs(t *testing.T) {
	for _, timerIsFirst := range []bool{true, false} {
		var l Ledger
		p, began := frameOf("main"), time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
		thaw := began.Add(20*time.Second + period)
		l.Begin(began, false)
		l.Add(began, &p)
		var entries []Entry
		if timerIsFirst {
			entries = l.Take(thaw)
		}
		l.Add(thaw, &p)
		expectOutages(t, Summarise(append(entries, l.Take(thaw)...), began, thaw, thaw), "00:00:00.4 20s, the relay was down (50 missed)")
	}
}

func TestACrashLosesAtMostTenSecondsAndATornWriteNothingElse(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		state := t.TempDir()
		log := Open(state)
		defer func() { testenv.Check(t, log.Close()) }()
		b := log.Book("air")
		b.Begin(false)
		for sent := int64(1); sent <= 100; sent++ {
			play(b, frameOf("main"), 1)
			if h := readAll(state); sent-h.Frames > 25 || h.Missed > 0 {
				t.Fatalf("after %d frames: %+v", sent, h)
			}
		}
		time.Sleep(time.Millisecond)
		path := pathOf(b.folder, time.Now())
		whole := testenv.Must(os.ReadFile(path))
		testenv.Check(t, os.WriteFile(path, slices.Concat(whole, whole[:40]), 0o600))
		play(b, frameOf("main"), 20)
		time.Sleep(time.Millisecond)
		if h := readAll(state); h.Frames != 120 || h.Missed != 0 || len(h.Damaged) != 1 {
			t.Errorf("%s", h.Text())
		}
	})
}

func TestADiskThatComesBackGetsEverything(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		state := filepath.Join(t.TempDir(), "state")
		testenv.Check(t, os.WriteFile(state, nil, 0o600))
		log := Open(state)
		log.Book("air").Begin(false)
		play(log.Book("air"), frameOf("main"), 100)
		if log.Err() == nil {
			t.Error("the failure is not told")
		}
		testenv.Check(t, os.Remove(state))
		testenv.Check(t, log.Close())
		if h := readAll(state); h.Frames != 100 {
			t.Errorf("%s", h.Text())
		}
	})
}

func TestAStreamThatIsGoneMissesNothingMore(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		state := t.TempDir()
		log := Open(state)
		log.Book("air").Begin(false)
		play(log.Book("air"), frameOf("main"), 10)
		testenv.Check(t, log.Close())
		for range 2 {
			time.Sleep(time.Minute)
			log = Open(state)
			log.EndOthers([]string{"renamed"})
			time.Sleep(day)
			testenv.Check(t, log.Close())
		}
		h := readAll(state)
		expectOutages(t, h, "00:00:04.0 1m0s, the relay was down (150 missed)")
		if len(h.Events) != 1 {
			t.Errorf("%+v", h.Events)
		}
	})
}

func TestTheWorstDayFitsItsBudgetWithEveryCount(t *testing.T) {
	const dab = 24 * time.Millisecond
	random, at := rand.New(rand.NewPCG(1, 2)), time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
	from, end := at, at.Add(day)
	var entries []Entry
	span := func(s Span) {
		s.From, s.Period = at, dab
		at = at.Add(time.Duration(s.Frames+s.Missed) * dab)
		s.To = at
		entries = append(entries, Entry{Span: &s})
	}
	for longest := testenv.Size[int64](300, 25); at.Before(end); {
		frames := 1 + random.Int64N(longest)
		span(Span{Counts: Counts{Frames: frames}, Inputs: map[string]int64{"a": frames / 3, "b": frames - frames/3}})
		span(Span{Counts: Counts{Missed: 1 + random.Int64N(3)}, Cause: Loss})
		if random.IntN(10) == 0 {
			entries = append(entries, Entry{Event: &Event{Time: at, Kind: Raised, Text: fmt.Sprint(random.Uint64())}})
			at = at.Add(time.Duration(random.IntN(2)) * time.Second) // a crash
		}
	}
	packed := shrunk(entries)
	kept, damaged := unpack(packed)
	want, got := Summarise(entries, from, at, at), Summarise(kept, from, at, at)
	if len(packed) > dayBudget || damaged || got.Counts != want.Counts || got.Inputs["a"] != want.Inputs["a"] || len(got.Outages) < 10 {
		t.Errorf("%d bytes with %d outages: %+v, want %+v", len(packed), len(got.Outages), got.Counts, want.Counts)
	}
	if (keptDays+1)*dayBudget+2*shrinkAt > 100e6 {
		t.Error("the days do not fit 100 MB")
	}
}

func TestOldDaysGoButNotForAWrongClock(t *testing.T) {
	folder, first := t.TempDir(), time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
	for i := range 410 {
		testenv.Check(t, os.WriteFile(pathOf(folder, first.AddDate(0, 0, i)), nil, 0o600))
	}
	testenv.Check(t, prune(folder, first.AddDate(50, 0, 0)))
	if days := testenv.Must(daysIn(folder)); len(days) != keptDays+1 || !days[0].Equal(first.AddDate(0, 0, 9)) {
		t.Errorf("%d days from %v", len(days), days[0])
	}
}

func FuzzDay(f *testing.F) {
	f.Add([]byte(`{"span":{"from":"2026-01-01T00:00:00Z","to":"2026-01-01T00:00:04Z","frames":10,"period_ns":400000000}}` + "\n" +
		`{"event":{"time":"2026-01-01T00:01:00Z","kind":"ended"}}`))
	f.Fuzz(func(t *testing.T, lines []byte) {
		var packed strings.Builder
		w := newWriter(quickest)
		w.Reset(&packed)
		testenv.Must(w.Write(lines))
		testenv.Check(t, w.Close())
		entries, _ := unpack(slices.Concat(lines, []byte(packed.String())))
		now := time.Date(2026, 1, 2, 0, 0, 0, 0, time.UTC)
		h := Summarise(entries, now.Add(-day), now, now)
		h.Slices(now.Add(-day), time.Hour, 24)
		if strings.Contains(h.Text(), "\x1b") {
			t.Error("the text can steer a terminal")
		}
	})
}

func BenchmarkAdd(b *testing.B) {
	var book Book
	book.Begin(false)
	p := frameOf("udp://127.0.0.1:9998")
	for b.Loop() {
		book.Add(&p)
	}
}
