package mdi_test

import (
	"fmt"
	"log"
	"time"

	"github.com/dcp/dcp/pkg/mdi"
)

func Example() {
	signal := mdi.Signal{Mode: mdi.ModeE, Start: time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)}
	packet, err := signal.Frame(3).Append(nil)
	if err != nil {
		log.Fatal(err)
	}
	frame, _ := mdi.Inspect(packet)
	fmt.Println(frame.Protocol, frame.Counter, frame.Period, frame.Time)
	// Output: DMDI 3 100ms 2026-01-01 00:00:00.3 +0000 UTC
}
