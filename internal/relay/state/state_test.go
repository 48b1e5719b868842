package state

import (
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/dcp/dcp/internal/testenv"
)

// stored is a file of the first format, which every later release must open whole.
const stored = `{
 "version": 1,
 "source": "5e",
 "changes": [{"stream": "old", "settings": null}, {"stream": "air", "settings": {"in": ["udp://:1", "udp://:2"], "fill": ["3"]}}],
 "orders": {"air": [{"address": "dcp.udp://:1", "forced": true}, {"address": "dcp.udp://:2", "disabled": true}]},
 "alarms": {"air": [{"kind": "path_down", "severity": "warning", "subject": "dcp.udp://:2", "text": "down", "since": "2027-01-02T03:04:05Z"}]}
}`

func stateIn(directory string) (s State) {
	Open(directory).View(func(kept State) { s = kept })
	return s
}

func TestTheFirstFormatOpensWholeAndIsWrittenBack(t *testing.T) {
	read := stateIn(filepath.Dir(testenv.File(t, fileName, []byte(stored))))
	directory := filepath.Join(t.TempDir(), "new", "dcp.state")
	store := Open(directory)
	testenv.Check(t, store.Sync())
	if _, err := os.Stat(directory); err == nil {
		t.Error("an empty state has made a directory")
	}
	store.Update(func(s *State) { *s = read })
	testenv.Check(t, store.Sync())
	written := testenv.Must(os.ReadFile(filepath.Join(directory, fileName)))
	if !reflect.DeepEqual(testenv.FromJSON[any](written), testenv.FromJSON[any]([]byte(stored))) {
		t.Errorf("%s", written)
	}
}

func TestAnUnreadableStateIsSetAside(t *testing.T) {
	for _, text := range []string{"", stored[:100], "null", "[]", "\x00\x00", `{"version": 1, "orders": null}`, strings.Replace(stored, "1,", "2,", 1)} {
		path := testenv.File(t, fileName, []byte(text))
		store := Open(filepath.Dir(path))
		if store.Lost() == nil {
			t.Errorf("%q is lost without a word", text)
		}
		store.Update(func(s *State) { s.Orders["new"] = Orders{{Address: "a", Forced: true}} })
		testenv.Check(t, store.Sync())
		if now := stateIn(filepath.Dir(path)); len(now.Orders) != 1 || now.Changes != nil {
			t.Errorf("%q has become %+v", text, now)
		}
		if aside := testenv.Must(os.ReadFile(path + ".unread")); string(aside) != text {
			t.Errorf("%q is kept as %q", text, aside)
		}
	}
}

func TestAFailedWriteIsMadeUpFor(t *testing.T) {
	obstacle := testenv.File(t, "disk", nil)
	store := Open(filepath.Join(obstacle, "state"))
	store.Update(func(s *State) { s.Source = "kept" })
	if store.Sync() == nil || store.Err() == nil {
		t.Fatal("the failure is not told")
	}
	testenv.Check(t, os.Remove(obstacle))
	testenv.Check(t, store.Sync())
	if got := stateIn(filepath.Join(obstacle, "state")).Source; got != "kept" {
		t.Error(got)
	}
}

func FuzzDecode(f *testing.F) {
	f.Add([]byte(stored))
	f.Fuzz(func(t *testing.T, text []byte) {
		s, _ := decode(text)
		if _, err := decode(s.encode()); err != nil || s.Orders == nil || s.Alarms == nil {
			t.Errorf("%+v: %v", s, err)
		}
	})
}

// ordersOf reads "a !b -c", in which b is forced and c disabled. "_" is a closed input.
func ordersOf(text string) (o Orders, addresses []string) {
	for word := range strings.FieldsSeq(text) {
		address := strings.Trim(word, "!-_")
		o, addresses = append(o, Input{address, word[0] == '!', word[0] == '-'}), append(addresses, address)
	}
	return o, addresses
}

func TestOrdersFollowTheirInput(t *testing.T) {
	for _, c := range []struct {
		before, inputs, after string
		notes                 int
	}{
		{"!a -b", "b a", "-b !a", 0},
		{"a -b", "c a b", "c a -b", 0},
		{"a -b c", "a c", "a c", 1},
		{"a -b c", "a c d", "a c d", 1},
		{"!a -b", "b?ttl=2 a?ttl=1", "-b?ttl=2 !a?ttl=1", 2},
		{"a -b", "a c", "a -c", 1},
		{"a !b", "a c", "a c", 1},
		{"a -a", "a a", "a -a", 0},
		{"a?x -a?y", "a?y a?x", "-a?y a?x", 0},
		{"!a -b", "_ b", "!a -b", 0},
		{"-a b", "b _", "b -a", 0},
		{"-a b c", "a _ c", "-a b c", 0},
		{"-a b c", "c _", "c b", 1},
		{"-_ b", "a b", "-a b", 1},
	} {
		before, _ := ordersOf(c.before)
		_, inputs := ordersOf(c.inputs)
		want, _ := ordersOf(c.after)
		if got, notes := before.Follow(inputs); !slices.Equal(got, want) || len(notes) != c.notes {
			t.Errorf("%+v: %v, %q", c, got, notes)
		}
	}
}

func TestNoOrderMovesToAKnownInputOrEndsInSilence(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		lists := rapid.SliceOfNDistinct(rapid.SampledFrom(strings.Fields("a b c d e f")), 1, 5, rapid.ID)
		var before Orders
		for _, address := range lists.Draw(t, "before") {
			before = append(before, Input{Address: address, Disabled: rapid.Bool().Draw(t, "disabled")})
		}
		after, notes := before.Follow(lists.Draw(t, "after"))
		for _, old := range before {
			i := slices.IndexFunc(after, func(in Input) bool { return in.Address == old.Address })
			noted := slices.ContainsFunc(notes, func(note string) bool { return strings.Contains(note, "input "+old.Address+" ") })
			if i >= 0 && after[i] != old || i < 0 && old.Disabled && !noted {
				t.Fatalf("%v has become %v, with %q", before, after, notes)
			}
		}
	})
}
