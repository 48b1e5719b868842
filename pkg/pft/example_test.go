package pft_test

import (
	"bytes"
	"fmt"
	"log"
	"slices"
	"time"

	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/pft"
)

func Example() {
	packet, err := af.New(0, make([]byte, 1000)).Append(nil)
	if err != nil {
		log.Fatal(err)
	}
	encoder := pft.Encoder{Config: pft.Config{FEC: 2, MTU: 1400}}
	wire, layout, err := encoder.Append(nil, 0, packet)
	if err != nil {
		log.Fatal(err)
	}
	datagrams := slices.Collect(slices.Chunk(wire, layout.FragmentSize))

	reassembler := pft.NewReassembler(pft.ReassemblerConfig{})
	for _, datagram := range datagrams[2:] { // the link loses two
		fragment, err := pft.Parse(datagram)
		if err == nil {
			err = reassembler.Push(time.Now(), 0, fragment)
		}
		if err != nil {
			log.Fatal(err)
		}
	}
	packets := reassembler.Flush(nil)
	fmt.Println(layout.Count, bytes.Equal(packets[0].Bytes, packet), packets[0].Outcome.Repaired())
	// Output: 11 true true
}
