package transport_test

import (
	"context"
	"fmt"
	"log"

	"github.com/dcp/dcp/pkg/transport"
)

func ExampleParseAddress() {
	address, err := transport.ParseAddress("DCP.UDP.PFT://239.1.2.3:9998?FEC=2&ttl=16")
	if err != nil {
		log.Fatal(err)
	}
	config, _ := address.Fragmenting()
	fmt.Println(address)
	fmt.Println(config.FEC, config.MTU)

	_, err = transport.ParseAddress("udp://239.1.2.3:9998?tll=16")
	fmt.Println(err)
	// Output:
	// dcp.udp.pft://239.1.2.3:9998?fec=2&ttl=16
	// 2 1400
	// bad address "dcp.udp://239.1.2.3:9998": unknown parameter "tll" (did you mean "ttl"?)
}

func ExampleInput_Run() {
	address, err := transport.ParseAddress("gen:test?size=600")
	if err != nil {
		log.Fatal(err)
	}
	in, err := transport.OpenInput(address, transport.InputOptions{})
	if err != nil {
		log.Fatal(err)
	}
	err = in.Run(context.Background(), func(units []transport.Unit) bool {
		fmt.Printf("%s, %d bytes\n", units[0].Bytes[:2], len(units[0].Bytes))
		return false
	})
	fmt.Println(err, in.Close())
	// Output:
	// AF, 600 bytes
	// <nil> <nil>
}
