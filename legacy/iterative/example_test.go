package iterative_test

import (
	"fmt"
	"log"

	"github.com/dcp/dcp/legacy/iterative"
)

func Example() {
	code := iterative.Code{Sets: 3}
	line, err := code.Append(nil, []byte("\x02DCP FEED\x03"))
	if err != nil {
		log.Fatal(err)
	}
	decoder, err := iterative.NewDecoder(code, func(block iterative.Block, err error) {
		fmt.Printf("%q %v\n", block.Text, err)
	})
	if err != nil {
		log.Fatal(err)
	}
	_, _ = decoder.Write(line)
	line[1] ^= 0x05 // two wrong bits, which the character's own parity misses
	_, _ = decoder.Write(line)
	// Output:
	// "\x02DCP FEED\x03" <nil>
	// "" iterative: bad_row
}
