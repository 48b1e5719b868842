// Multiplexer sends a signed DRM feed with one service, on the grid, until it is interrupted:
//
//	dcp-send --new-key studio
//	go run ./examples/multiplexer studio 'dcp.udp.pft://127.0.0.1:9998?fec=2'
package main

import (
	"context"
	"errors"
	"log"
	"os"
	"os/signal"
	"time"

	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/mdi"
)

// lead is the time that a frame has to reach the modulator.
const lead = 2 * time.Second

func main() {
	if len(os.Args) != 3 {
		log.Fatal("usage: multiplexer PRIVATE_KEY_FILE ADDRESS")
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	run(ctx, os.Args[1], os.Args[2])
}

func run(ctx context.Context, keyFile, address string) {
	signer := must(dcp.NewSigner(must(dcp.LoadPrivateKey(keyFile)), ""))
	sender := must(dcp.NewSender(dcp.SenderConfig{Signer: signer, Drop: true}, address))
	builder := mdi.Builder{
		Mode:      mdi.RobustnessB,
		Channel:   mdi.Channel{Occupancy: 3}, // 10 kHz of 64-QAM
		Multiplex: mdi.Multiplex{ProtectionB: 1, Streams: []mdi.Stream{{PartB: 1048}}},
		Services:  []mdi.FACService{{ID: 0xE1C238, Audio: true}},
		Entities: []mdi.Entity{
			must(mdi.LabelEntity(0, "Radio Example")),
			must(mdi.AudioInfo{Coding: mdi.CodingAAC, RateCode: 3}.Entity(nil)), // mono, 24 kHz
		},
		LeapSeconds: mdi.LeapSeconds,
	}
	// Your encoder gives an audio super frame for each slot. This one is the test tone's.
	audio, _ := mdi.Signal{Audio: mdi.AudioTone}.Frame(0).Find("str0")

	period := builder.Mode.Period()
	first := mdi.SlotAt(time.Now().Add(lead), period, builder.LeapSeconds).WithPhase(0, builder.Mode.Cycle())
	var err error
	for slot := first; err == nil; slot++ {
		frame := must(builder.Frame(slot, audio.Value))
		time.Sleep(time.Until(slot.Time(period, builder.LeapSeconds).Add(-lead)))
		err = sender.Send(ctx, frame.Items...)
	}
	if err := errors.Join(err, sender.Close(context.Background())); err != nil && ctx.Err() == nil {
		log.Fatal(err)
	}
}

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}
