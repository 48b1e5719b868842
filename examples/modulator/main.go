// Modulator takes a DRM or DAB feed from a main multiplexer or else a spare, until it is interrupted:
//
//	go run ./examples/modulator udp://127.0.0.1:9998 udp://127.0.0.1:9999
package main

import (
	"context"
	"errors"
	"log"
	"os"
	"os/signal"
	"time"

	"github.com/dcp/dcp/pkg/dcp"
)

var config = dcp.ReceiverConfig{
	Sources:    dcp.Sources{Switch: true},
	Continuity: dcp.Continuity{Grid: true},                      // one run of counters, whoever sends
	Timing:     dcp.Timing{Release: true, Offset: -time.Second}, // the time that it takes to modulate
	Fill:       10,
}

func main() {
	if len(os.Args) != 3 {
		log.Fatal("usage: modulator MAIN_ADDRESS SPARE_ADDRESS")
	}
	receiver, err := dcp.NewReceiver(config, os.Args[1:]...)
	if err != nil {
		log.Fatal(err)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err = run(ctx, receiver, log.Default())
	stop()
	if !errors.Is(err, context.Canceled) {
		log.Fatal(err)
	}
}

func run(ctx context.Context, receiver *dcp.Receiver, out *log.Logger) error {
	go func() {
		for event := range receiver.Events() {
			out.Print(event)
		}
	}()
	for {
		packet, err := receiver.Receive(ctx)
		if err != nil {
			return errors.Join(err, receiver.Close())
		}
		frame, ok := packet.Frame()
		if !ok || packet.Due.IsZero() {
			continue // it has no time to go on air
		}
		// Your modulator takes packet.Items() here, and sends them at frame.Time.
		out.Printf("frame %d from %s, %v late, filler %t, new run %t",
			frame.Counter, packet.Input, time.Since(packet.Due).Round(time.Millisecond), packet.Filler, packet.NewRun)
	}
}
