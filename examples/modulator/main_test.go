package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"strings"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/mdi"
)

type lines chan string

func (l lines) Write(line []byte) (int, error) {
	l <- string(line)
	return len(line), nil
}

// multiplex sends so many frames, each 2 s before it is due, or until ctx ends.
func multiplex(ctx context.Context, t *testing.T, to dcp.InputStats, signal mdi.Signal, frames uint64) {
	sender := testenv.Must(dcp.NewSender(dcp.SenderConfig{}, "dcp.udp.pft://"+to.Local.String()+"?fec=2"))
	t.Cleanup(func() { testenv.Check(t, sender.Close(context.Background())) })
	go func() {
		for n := range frames {
			time.Sleep(time.Until(signal.Start.Add(time.Duration(n)*signal.Period() + config.Offset - 2*time.Second)))
			if sender.Send(ctx, signal.Frame(n).Items...) != nil {
				return
			}
		}
	}()
}

func TestTheSpareTakesOverWithoutAGap(t *testing.T) {
	const mainFrames, allFrames = 12, 32
	ctx, cancel := context.WithTimeout(t.Context(), testenv.Patience)
	defer cancel()
	// The two differ in their spelling, so that the lines tell them apart.
	receiver := testenv.Must(dcp.NewReceiver(config, "udp://127.0.0.1:0", "dcp.udp.pft://127.0.0.1:0"))
	inputs := receiver.Stats().Inputs
	signal := mdi.Signal{Mode: mdi.ModeE, Audio: mdi.AudioTone}
	signal = signal.From(mdi.SlotAt(time.Now().Add(3500*time.Millisecond), signal.Period(), mdi.LeapSeconds))
	multiplex(ctx, t, inputs[0], signal, mainFrames)
	first := signal.FirstCounter
	signal.FirstCounter += 1000 // the spare counts in its own way
	multiplex(ctx, t, inputs[1], signal, 1000)

	printed, ended := make(lines, 1000), make(chan error, 1)
	go func() { ended <- run(ctx, receiver, log.New(printed, "", 0)) }()
	var events []string
	for n := uint32(0); n < allFrames || events == nil; {
		var line string
		select {
		case line = <-printed:
		case err := <-ended:
			t.Fatalf("after %d frames and the events %q: %v", n, events, err)
		}
		if !strings.HasPrefix(line, "frame ") {
			events = append(events, line)
			continue
		}
		start := fmt.Sprintf("frame %d from %s, ", first+n, inputs[min(n/mainFrames, 1)].Address)
		end := fmt.Sprintf("filler false, new run %t\n", n == mainFrames)
		if !strings.HasPrefix(line, start) || !strings.HasSuffix(line, end) {
			t.Errorf("got %q, want %q … %q", line, start, end)
		}
		n++
	}
	if want := "switched to " + inputs[1].Address + ", since the other has fallen silent\n"; len(events) != 1 || events[0] != want {
		t.Errorf("heard %q", events)
	}
	cancel()
	if err := <-ended; !errors.Is(err, context.Canceled) {
		t.Error(err)
	}
}
