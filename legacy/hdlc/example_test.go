package hdlc_test

import (
	"fmt"
	"log"

	"github.com/dcp/dcp/legacy/hdlc"
)

func Example() {
	link := hdlc.Link{FCS: hdlc.FCS16}
	encoder, err := hdlc.NewEncoder(link)
	if err != nil {
		log.Fatal(err)
	}
	line := encoder.AppendAborted(nil, []byte("\xFF\x03never mind"))
	line, err = encoder.Append(line, []byte("\xFF\x03hello"))
	if err != nil {
		log.Fatal(err)
	}
	line = encoder.Flush(line)

	decoder, err := hdlc.NewDecoder(link, func(frame hdlc.Frame, err error) {
		if err != nil {
			fmt.Println(err)
		} else if fields, err := (hdlc.Layout{}).Split(frame.Data); err == nil {
			fmt.Printf("to %X: %s\n", fields.Address, fields.Information)
		}
	})
	if err != nil {
		log.Fatal(err)
	}
	_, _ = decoder.Write(line)
	// Output:
	// hdlc: abort
	// to FF: hello
}
