package fio_test

import (
	"fmt"
	"log"
	"time"

	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/fio"
)

func Example() {
	packet, err := af.New(0, nil).Append(nil)
	if err != nil {
		log.Fatal(err)
	}
	file, err := fio.Record{Unit: packet, Time: time.Unix(1, 500_000_000)}.Append(nil)
	if err != nil {
		log.Fatal(err)
	}

	var decoder fio.Decoder
	_, _ = decoder.Write(file) // never fails
	decoder.End()
	for record, ok := decoder.Next(); ok; record, ok = decoder.Next() {
		fmt.Println(len(record.Unit), "bytes at", record.Time.UnixMilli(), "ms")
	}
	// Output: 12 bytes at 1500 ms
}
