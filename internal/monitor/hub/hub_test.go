package hub

import (
	"bytes"
	"crypto/ed25519"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dcp/dcp/internal/monitor/alarm"
	"github.com/dcp/dcp/internal/monitor/report"
	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/dcp"
)

const dab = 24 * time.Millisecond

var dawn = time.Date(2026, 1, 1, 2, 14, 0, 0, time.UTC)

func newHub(known Roster, now time.Time) *Hub {
	return New("", known, slog.New(slog.DiscardHandler), now)
}

// A tower is a site that reports at its own second of three.
type tower struct {
	name, id string
	// It sends that much later than others, and wrong bytes for the air times in wrong.
	delay time.Duration
	wrong [2]time.Duration
	// It does not report in the seconds of dead.
	dead [2]int
}

func (w tower) messageAt(second int) message {
	var prints Prints
	end := time.Duration(second)*time.Second - w.delay
	for position := dawn.Add(end-reportEvery).UnixNano() / int64(dab); position < dawn.Add(end).UnixNano()/int64(dab); position++ {
		sum := uint32(position)
		if air := time.Unix(0, position*int64(dab)).Sub(dawn); air >= w.wrong[0] && air < w.wrong[1] {
			sum++
		}
		prints.add(scale{dab, true}, position, sum)
	}
	return message{report.Site{Name: w.name, State: report.Running}, w.name, []sent{{"air", w.id, prints.take()}}}
}

// night returns the changes of alarm in two minutes.
func night(t *testing.T, h *Hub, board *alarm.Board, towers ...tower) (changes []string) {
	for second := range 120 {
		now := dawn.Add(time.Duration(second) * time.Second)
		for i, w := range towers {
			if second%3 == i%3 && (second < w.dead[0] || second >= w.dead[1]) {
				testenv.Check(t, h.take(testenv.Must(parse(testenv.Must(w.messageAt(second).encode()))), now))
			}
		}
		_, findings := h.Judge(now)
		for _, c := range board.UpdateSites(now, findings) {
			if !c.Raised {
				c.Text = "cleared"
			}
			changes = append(changes, fmt.Sprintf("%d %s (%s): %s", second, c.Kind, c.Subject, c.Text))
		}
	}
	return changes
}

func TestWhoDiffersAndWhoIsSilent(t *testing.T) {
	oneFrame := [2]time.Duration{30 * time.Second, 30*time.Second + dab}
	always := [2]time.Duration{-time.Hour, time.Hour}
	for name, c := range map[string]struct {
		towers []tower
		want   []string
	}{
		"alike, with delays": {[]tower{{name: "a"}, {name: "b", delay: 15 * time.Second}, {name: "c", delay: time.Second}}, nil},
		"other ensembles":    {[]tower{{name: "a", id: "ensemble 1"}, {name: "b", id: "ensemble 2", wrong: always}}, nil},
		"one frame of the first to report": {[]tower{{name: "a"}, {name: "b", wrong: oneFrame}, {name: "c"}}, []string{
			"36 sites_differ (stream air): b sent other bytes than a, c, first in the frame for 2026-01-01 02:14:30.000 UTC",
			"65 sites_differ (stream air): cleared",
		}},
		"for good": {[]tower{{name: "a", id: "ensemble 1"}, {name: "b", id: "ensemble 1", wrong: always}}, []string{
			"5 sites_differ (ensemble 1): b sent other bytes than a, first in the frame for 2026-01-01 02:13:57.984 UTC",
		}},
		"dead for a while": {[]tower{{name: "a", dead: [2]int{31, 60}}, {name: "b", dead: [2]int{31, 37}}}, []string{
			"40 site_silent (a): the site has not reported since 2026-01-01 02:14:30 UTC",
			"60 site_silent (a): cleared",
		}},
	} {
		if got := night(t, newHub(Roster{}, dawn), &alarm.Board{}, c.towers...); !slices.Equal(got, c.want) {
			t.Errorf("%s:\n%s", name, strings.Join(got, "\n"))
		}
	}
}

func TestARestartOfTheHubNeitherClearsNorForgets(t *testing.T) {
	var board alarm.Board
	board.Restore(dawn, []report.Alarm{{Kind: "site_silent", Subject: "dead"}, {Kind: "sites_differ", Subject: "stream air"}})
	h := newHub(Roster{Names: []string{"a", "b", "dead", "dying"}}, dawn)
	got := night(t, h, &board, tower{name: "a"}, tower{name: "b", wrong: [2]time.Duration{0, time.Hour}})
	if want := []string{"10 site_silent (dying): the site has not reported since the hub started"}; !slices.Equal(got, want) {
		t.Error(got)
	}
	if !h.Forget("dead") || h.Forget("dead") {
		t.Error("Forget does not tell whether the site was there")
	}
}

func TestARestartKeepsWhenADeadSiteLastReported(t *testing.T) {
	var kept Roster
	changes := 0
	h := newHub(Roster{}, dawn)
	h.OnRoster = func(r Roster) {
		kept = r
		changes++
	}
	night(t, h, &alarm.Board{}, tower{name: "Dead", dead: [2]int{31, 120}}, tower{name: "revived", dead: [2]int{31, 60}})
	if changes > 5 {
		t.Errorf("the roster is written %d times, for two arrivals, two deaths and a return", changes)
	}
	// The clock may be wrong after a restart.
	for _, restart := range []time.Time{dawn.Add(time.Hour), dawn.Add(-time.Hour)} {
		sites, findings := newHub(kept, restart).Judge(restart)
		want := []alarm.Finding{
			{Kind: alarm.SiteSilent, Subject: "Dead", Text: "the site has not reported since 2026-01-01 02:14:30 UTC"},
			{Kind: alarm.SiteSilent, Subject: "revived", Undecided: true},
		}
		if !slices.Equal(findings, want) || !sites[0].LastReport.Equal(dawn.Add(30*time.Second)) || !sites[1].LastReport.IsZero() {
			t.Errorf("%+v\n%+v", sites, findings)
		}
	}
}

func TestNamesThatDifferInCaseAreOneSite(t *testing.T) {
	for _, names := range [][2]string{{"hilltop", "Hilltop"}, {"ΠΑΡΟΣ", "Παρος"}} {
		before, after := tower{name: names[0], dead: [2]int{30, 120}}, tower{name: names[1], dead: [2]int{0, 30}}
		h := newHub(Roster{Names: names[:]}, dawn)
		changes := night(t, h, &alarm.Board{}, before, after)
		now := dawn.Add(2 * time.Minute)
		if sites, _ := h.Judge(now); changes != nil || len(sites) != 1 || sites[0].Name != after.name {
			t.Errorf("%+v\n%v", sites, changes)
		}
		if err := h.take(before.messageAt(120), now); !errors.Is(err, errTwin) {
			t.Errorf("both at once: %v", err)
		}
		if !h.Forget(before.name) {
			t.Errorf("%s cannot be forgotten as %s", after.name, before.name)
		}
	}
}

func TestAWrongTokenIsLoggedButNotShown(t *testing.T) {
	path := testenv.File(t, "token", []byte("Correct-Horse-Battery"))
	synctest.Test(t, func(t *testing.T) {
		var log strings.Builder
		h := New(path, Roster{}, slog.New(slog.NewTextHandler(&log, nil)), time.Now())
		for range 300 {
			request := httptest.NewRequest(http.MethodPost, Path, nil)
			request.RemoteAddr = "127.0.0.1:1"
			request.Header.Set("Authorization", "Bearer Incorrect-Horse-Battery")
			h.ServeHTTP(httptest.NewRecorder(), request)
			time.Sleep(100 * time.Millisecond)
		}
		time.Sleep(time.Minute)
		synctest.Wait()
		text := log.String()
		if !strings.Contains(text, "refusing reports of sites: from 127.0.0.1:1: the token is missing or wrong") ||
			!strings.Contains(text, "count=300") || strings.Count(text, "\n") > 3 || strings.Contains(text, "Horse") {
			t.Error(text)
		}
	})
}

func TestAFingerprintLeavesOutSEQAndSignature(t *testing.T) {
	receiver := testenv.Must(dcp.NewReceiver(dcp.ReceiverConfig{}, "gen:mdi"))
	defer func() { testenv.Check(t, receiver.Close()) }()
	signer := testenv.Must(dcp.NewSigner(ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize)), ""))
	var plain, signed, changed Prints
	for range 5 {
		p := testenv.Must(receiver.Receive(t.Context()))
		plain.Add(&p)
		other := testenv.Must(signer.Sign(p))
		other.Seq += 7
		signed.Add(&other)
		p.Payload[len(p.Payload)/2] ^= 1
		changed.Add(&p)
	}
	a, b, c := plain.take(), signed.take(), changed.take()
	if len(a) != 1 || a[0].frames() != 5 || !bytes.Equal(a[0].Sums, b[0].Sums) || a[0].First != c[0].First || bytes.Equal(a[0].Sums, c[0].Sums) {
		t.Errorf("%+v\n%+v\n%+v", a, b, c)
	}
}

func TestRefusals(t *testing.T) {
	const token = "Correct-Horse-Battery"
	h := New(testenv.File(t, "token", []byte(token+"\r\n")), Roster{}, slog.New(slog.DiscardHandler), time.Now())
	expect := func(status int, shown, peer, body string) {
		t.Helper()
		request, answer := httptest.NewRequest(http.MethodPost, Path, strings.NewReader(body)), httptest.NewRecorder()
		request.RemoteAddr = peer
		request.Header.Set("Authorization", "Bearer "+shown)
		h.ServeHTTP(answer, request)
		if answer.Code != status {
			t.Errorf("%.80s: %d %s", body, answer.Code, answer.Body)
		}
	}
	from := func(name, instance string) string {
		return fmt.Sprintf(`{"name":%q,"state":"running","instance":%q}`, name, instance)
	}
	const near = "127.0.0.1:1"
	expect(http.StatusUnauthorized, "wrong", near, from("a", "1"))
	expect(http.StatusUnauthorized, token, "192.0.2.1:1", from("a", "1"))
	expect(http.StatusBadRequest, token, near, from(strings.Repeat("a", maxName+1), "1"))
	expect(http.StatusBadRequest, token, near, `{"name":"a","state":"<b>"}`)
	expect(http.StatusRequestEntityTooLarge, token, near, strings.Repeat(" ", maxBody+1))
	expect(http.StatusNoContent, token, near, from("a", "1"))
	expect(http.StatusNoContent, token, near, from("a", "2"))
	expect(http.StatusConflict, token, near, from("a", "1"))
	for i := range MaxSites - 1 {
		expect(http.StatusNoContent, token, near, from(fmt.Sprint(i), "1"))
	}
	expect(http.StatusConflict, token, near, from("one more", "1"))
}

func TestURLs(t *testing.T) {
	for text, want := range map[string]string{
		"HTTPS://hub.example:9821/": "https://hub.example:9821", "http://localhost:1/dcp/": "http://localhost:1/dcp", "http://[::1]:1": "http://[::1]:1",
		"http://hub.example": "", "hub.example:9821": "", "https://me:secret@hub.example": "", "": "",
	} {
		if got, err := ParseURL(" " + text + "\r\n"); got != want || (err == nil) != (want != "") {
			t.Errorf("%q: %q, %v", text, got, err)
		}
	}
}

func FuzzReport(f *testing.F) {
	f.Add(testenv.Must(tower{name: "a", wrong: [2]time.Duration{-time.Hour, time.Hour}}.messageAt(0).encode()))
	f.Add([]byte(`{"name":"a","state":"silent","alarms":[{"text":"\u001b[2J\n","severity":"x y","since":"9999-12-31T23:59:59-23:00"}],` +
		`"feeds":[{"id":"\n","runs":[{"period_ns":1,"first":9223372036854775807,"sums":"AAAAAAAAAAAA"}]}]}`))
	f.Fuzz(func(t *testing.T, body []byte) {
		m, err := parse(body)
		if err != nil {
			return
		}
		h := newHub(Roster{}, dawn)
		testenv.Check(t, h.take(tower{name: "b"}.messageAt(0), dawn))
		testenv.Check(t, h.take(m, dawn))
		sites, findings := h.Judge(dawn.Add(settleAfter))
		testenv.Must(json.Marshal(sites))
		for _, s := range sites {
			if text := fmt.Sprint(s.Name, s.Alarms, findings); strings.ContainsAny(text, "\x1b\n") || len(s.Alarms) > maxAlarms {
				t.Errorf("%q", text)
			}
		}
	})
}
