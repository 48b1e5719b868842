package tag_test

import (
	"fmt"
	"log"

	"github.com/dcp/dcp/pkg/tag"
)

func Example() {
	wire, err := tag.Packet{Items: []tag.Item{
		tag.Protocol{Name: "DMDI"}.Item(),
		{Name: "test", Bits: 12, Value: []byte{0xAB, 0xC0}},
	}}.Append(nil)
	if err != nil {
		log.Fatal(err)
	}

	packet, err := tag.Parse(wire)
	if err != nil {
		log.Fatal(err)
	}
	for _, item := range packet.Items {
		fmt.Printf("%q %d bits %x\n", item.Name, item.Bits, item.Value)
	}
	// Output:
	// "*ptr" 64 bits 444d444900000000
	// "test" 12 bits abc0
}
