package air_test

import (
	"fmt"
	"log"

	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/air"
	"github.com/dcp/dcp/pkg/mdi"
)

// Eight seconds of a feed with random bytes in place of audio.
func Example() {
	var feed air.Feed
	for n := range uint16(20) {
		payload, err := mdi.Signal{Audio: mdi.AudioRandom}.Frame(uint64(n)).Append(nil)
		if err != nil {
			log.Fatal(err)
		}
		feed.Take(air.Packet{Packet: af.New(n, payload)}, int64(n))
	}
	tallies := feed.Tallies()
	fmt.Printf("%s by rule %d: %s\n", feed.Verdict(tallies), tallies[0].Number, tallies[0].Offence)
	// Output: unfit by rule 25: no audio service has had a valid frame for 5 s: service 123456
}
