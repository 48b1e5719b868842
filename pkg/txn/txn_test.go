package txn

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/dcp/dcp/pkg/tag"
)

var start = time.Unix(1e9, 0)

// The bytes are written out from the tables of Annex F.
func TestWireFormat(t *testing.T) {
	for i, name := range []string{"*tsq", "*tss", "*tfq", "*tfs", "*tuq", "*tus", "*tnq", "*tns", "*tdq", "*tds"} {
		wire := []byte(name + "\x00\x00\x00\x58" + "cmd1\x01\x02\x03\x04\xA1hi")
		want := Message{Kind: Kind(i / 2), Response: i%2 == 1, Command: "cmd1", Reference: 0x01020304, Flags: Received | Ended | 1, Data: []byte("hi")}
		if got, err := Parse(wire); err != nil || !reflect.DeepEqual(got, []Message{want}) {
			t.Errorf("%s parses as %+v, %v", name, got, err)
		}
		item, _ := want.Item()
		if got, _ := item.Append(nil); !bytes.Equal(got, wire) {
			t.Errorf("%s encodes as %q", name, got)
		}
	}
}

func TestStatusNestedOrBeside(t *testing.T) {
	const status = "*sta\x00\x00\x00\x20\x21\x23\xC3\xA9"
	want := Status{ClassError, 0x123, "é"}
	for _, wire := range []string{
		"*tss\x00\x00\x00\xA8cmd1\x00\x00\x00\x01\x20" + status,
		"*tss\x00\x00\x00\x48cmd1\x00\x00\x00\x01\x20" + status,
		status + "*tss\x00\x00\x00\x48cmd1\x00\x00\x00\x01\x20" + "*tfs\x00\x00\x00\x48cmd2\x00\x00\x00\x02\x20",
	} {
		messages, err := Parse([]byte(wire))
		if err != nil || len(messages) == 0 {
			t.Fatalf("%q: %v", wire, err)
		}
		for _, m := range messages {
			if got, ok := m.Status(); !ok || got != want {
				t.Errorf("%q has status %+v", wire, got)
			}
		}
	}
	item, _ := want.Item()
	if got, _ := item.Append(nil); string(got) != status {
		t.Errorf("encoded as %q", got)
	}
}

func TestMalformed(t *testing.T) {
	_, short := Parse([]byte("*tsq\x00\x00\x00\x40cmd1\x00\x00\x00\x01"))
	_, oddBits := Parse([]byte("*tsq\x00\x00\x00\x49cmd1\x00\x00\x00\x01\x00\x00"))
	_, command := Message{Command: "abc"}.Append(nil, 0)
	_, kind := Message{Kind: 5, Command: "abcd"}.Item()
	_, code := Status{Code: 4096}.Item()
	_, class := Status{Class: 16}.Item()
	_, text := Status{Text: "\xFF"}.Item()
	_, _, response := NewServer[int](ServerConfig{}).Handle(start, 0, Message{Response: true})
	for i, err := range []error{short, oddBits, command, kind, code, class, text, response} {
		if !errors.Is(err, ErrMalformed) {
			t.Errorf("case %d: %v", i, err)
		}
	}
}

func TestClientRepeatsAndFails(t *testing.T) {
	c := NewClient(ClientConfig{})
	if _, err := c.Start(start, Message{Command: "note"}); err != nil {
		t.Fatal(err)
	}
	if _, open := c.Deadline(); open {
		t.Fatal("a request that wants no response is open")
	}
	request, _ := c.Start(start, Message{Kind: Fetch, Command: "temp"})
	for second := 1; second <= 3; second++ {
		deadline, _ := c.Deadline()
		if repeat, failed := c.Poll(deadline.Add(-1)); repeat != nil || failed != nil {
			t.Fatal("work before the deadline")
		}
		got, other := c.Poll(deadline)
		if second == 3 {
			got, other = other, got
		}
		if deadline.Sub(start) != time.Duration(second)*time.Second || !reflect.DeepEqual(got, []Message{request}) || other != nil {
			t.Fatalf("at %s: %+v and %+v", deadline.Sub(start), got, other)
		}
	}
	if news, _ := c.Handle(start, request.Reply(Ended)); news {
		t.Error("a response after the failure is news")
	}
}

func TestClientFollowsResponses(t *testing.T) {
	refusal, _ := Status{Class: ClassError}.Item()
	type step struct {
		flags      Flags
		beside     []tag.Item
		news, done bool
	}
	for name, c := range map[string]struct {
		wanted Flags
		steps  []step
	}{
		"one by one":  {Received | Started | Ended, []step{{Received, nil, true, false}, {Received, nil, false, false}, {Started, nil, true, false}, {Ended, nil, true, true}}},
		"first lost":  {Received | Started, []step{{Started, nil, true, true}}},
		"refused":     {Received | Ended, []step{{Received, []tag.Item{refusal}, true, true}}},
		"application": {Received | 1, []step{{Received | 2, nil, true, false}, {1, nil, true, true}}},
	} {
		client := NewClient(ClientConfig{})
		request, _ := client.Start(start, Message{Command: "tune", Flags: c.wanted})
		if news, _ := client.Handle(start, request); news {
			t.Errorf("%s: the request answers itself", name)
		}
		for i, s := range c.steps {
			response := request.Reply(s.flags)
			response.Beside = s.beside
			if news, done := client.Handle(start, response); news != s.news || done != s.done {
				t.Errorf("%s, step %d: news %t, done %t", name, i, news, done)
			}
		}
	}
}

func TestEachRequestIsActedOnOnceOverALossyLink(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	client, server := NewClient(ClientConfig{Attempts: 25}), NewServer[string](ServerConfig{})
	var toSend []Message
	for i := range 500 {
		request, _ := client.Start(start, Message{Kind: Kind(i % 5), Command: "work", Flags: Received | Ended})
		toSend = append(toSend, request)
	}
	acted, finished := map[uint32]int{}, 0
	for now := start; len(toSend) > 0; toSend, _ = client.Poll(now) {
		for _, request := range toSend {
			if random.IntN(4) == 0 {
				continue
			}
			fresh, responses, _ := server.Handle(now, "peer", request)
			if fresh {
				acted[request.Reference]++
				for _, stage := range []Flags{Received, Started, Ended} {
					if response, send := server.Respond(now, "peer", request.Reply(stage)); send {
						responses = append(responses, response)
					}
				}
			}
			if len(responses) != 2 || responses[0].Flags != Received || responses[1].Flags != Ended {
				t.Fatalf("responses %+v", responses)
			}
			for _, response := range responses {
				if random.IntN(4) == 0 {
					continue
				}
				if _, done := client.Handle(now, response); done {
					finished++
				}
			}
		}
		now = now.Add(time.Second)
	}
	for reference := range uint32(500) {
		if acted[reference] != 1 {
			t.Errorf("request %d was acted on %d times", reference, acted[reference])
		}
	}
	if finished != 500 {
		t.Errorf("%d finished", finished)
	}
}

func TestLimits(t *testing.T) {
	server, request := NewServer[int](ServerConfig{MaxBytes: 2 * recordCost}), Message{Command: "work"}
	for peer, want := range []error{nil, nil, ErrFull} {
		if fresh, _, err := server.Handle(start, peer, request); !errors.Is(err, want) || fresh != (want == nil) {
			t.Errorf("peer %d: fresh %t, %v", peer, fresh, err)
		}
	}
	if fresh, _, _ := server.Handle(start.Add(30*time.Second), 0, request); !fresh || len(server.records) != 1 {
		t.Errorf("%d requests are remembered after their time", len(server.records))
	}

	client := NewClient(ClientConfig{})
	request.Flags = Received
	for range MaxPending {
		request, _ = client.Start(start, request)
	}
	if _, err := client.Start(start, request); !errors.Is(err, ErrFull) {
		t.Errorf("past the limit: %v", err)
	}
	client.Cancel(request)
	if _, err := client.Start(start, request); err != nil {
		t.Errorf("after Cancel: %v", err)
	}
}

func TestSubscriptions(t *testing.T) {
	s := NewSubscriptions[string](10*time.Second, 2)
	for i, peer := range []string{"a", "b", "a", "c"} {
		isNew, err := s.Renew(start.Add(time.Duration(i)*time.Second), peer)
		if isNew != (i < 2) || errors.Is(err, ErrFull) != (peer == "c") {
			t.Errorf("%s: new %t, %v", peer, isNew, err)
		}
	}
	if expired := s.Expire(start.Add(11 * time.Second)); !slices.Equal(expired, []string{"b"}) || !slices.Equal(s.Peers(), []string{"a"}) {
		t.Errorf("%q expired and %q are left", expired, s.Peers())
	}
	if !s.Cancel("a") || s.Cancel("a") || len(s.Peers()) != 0 {
		t.Error("Cancel does not end a lease once")
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte("*tss\x00\x00\x00\xA8cmd1\x00\x00\x00\x01\x20*sta\x00\x00\x00\x20\x21\x23\xC3\xA9"))
	f.Fuzz(func(t *testing.T, wire []byte) {
		messages, _ := Parse(wire)
		for _, m := range messages {
			item, err := m.Item()
			if again, _ := item.Append(nil); err != nil || !bytes.Contains(wire, again) {
				t.Fatalf("%+v encodes as %q, %v", m, again, err)
			}
			if status, ok := m.Status(); ok {
				if _, err := status.Item(); err != nil {
					t.Fatal(err)
				}
			}
		}
	})
}
