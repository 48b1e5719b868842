package af_test

import (
	"fmt"
	"log"

	"github.com/dcp/dcp/pkg/af"
)

func Example() {
	wire, err := af.New(7, []byte("info\x00\x00\x00\x10hi")).Append(nil)
	if err != nil {
		log.Fatal(err)
	}
	packet, err := af.Parse(wire)
	fmt.Println(packet.Seq, packet.Size(), err)

	wire[18] ^= 1
	_, err = af.Parse(wire)
	fmt.Println(err)
	// Output:
	// 7 22 <nil>
	// af: bad CRC
}
