package iec_test

import (
	"fmt"
	"log"

	"github.com/dcp/dcp/legacy/iec"
)

func Example() {
	link := iec.Link{Format: iec.FT12, Fixed: 2}
	line, err := link.Append(nil, []byte{0x49, 0x01})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("% X\n", line)

	decoder, err := iec.NewDecoder(link, func(frame iec.Frame, err error) {
		fmt.Printf("octet %d: [% X] %v\n", frame.From, frame.Data, err)
	})
	if err != nil {
		log.Fatal(err)
	}
	_, _ = decoder.Write(line[:3]) // a frame that is cut short
	_, _ = decoder.Write(line)
	// Output:
	// 10 49 01 4A 16
	// octet 0: [] iec: bad_check
	// octet 3: [49 01] <nil>
}

func ExampleLink_Figures() {
	figures := iec.Link{Format: iec.FT2, Fixed: 15}.Figures(iec.Unsupervised(1e-4), 15)
	fmt.Printf("efficiency %.2f, an undetected error every %.0f years, class %s\n",
		figures.Efficiency, figures.MeanSeconds(9600)/(365*24*3600), iec.FT2.Class())
	// Output: efficiency 0.87, an undetected error every 53 years, class I2
}
