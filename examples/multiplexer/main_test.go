package main

import (
	"bytes"
	"context"
	"errors"
	"io"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dcp/dcp/internal/keyfile"
	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/air"
	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/mdi"
)

func TestTheFeedIsSignedOnTheGridAndFitForAir(t *testing.T) {
	key, recording := filepath.Join(t.TempDir(), "studio.key"), filepath.Join(t.TempDir(), "feed.fio")
	testenv.Must(keyfile.Generate(key))
	synctest.Test(t, func(t *testing.T) {
		time.Sleep(27 * 365 * 24 * time.Hour)
		ctx, cancel := context.WithTimeout(t.Context(), 30*time.Second)
		defer cancel()
		run(ctx, key, recording)
	})

	receiver := testenv.Must(dcp.NewReceiver(dcp.ReceiverConfig{Trust: &dcp.Trust{Keys: testenv.Must(dcp.LoadPublicKeys(key + ".pub"))}}, recording))
	defer func() { testenv.Check(t, receiver.Close()) }()
	feed := air.Feed{Judge: air.Judge{Expect: 0xE1C238}}
	var frames int64
	for ; ; frames++ {
		p, err := receiver.Receive(t.Context())
		if errors.Is(err, io.EOF) {
			break
		}
		testenv.Check(t, err)
		feed.Take(air.Packet{Packet: p.Packet, Arrival: p.Time, LostBefore: p.LostBefore}, frames)
		if !bytes.Equal(testenv.Must(mdi.OnGrid(p.Packet)).Payload, p.Payload) {
			t.Fatalf("frame %d is off the grid", frames)
		}
	}
	if tallies := feed.Tallies(); frames < 72 || feed.Verdict(tallies) != air.Fit || !feed.LiveAudio() || feed.Content().Labels()[0] != "Radio Example" {
		t.Errorf("%d frames of %+v: %v", frames, feed.Content(), tallies)
	}
}
