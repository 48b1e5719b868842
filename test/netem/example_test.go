package netem_test

import (
	"fmt"
	"log"
	"time"

	"github.com/dcp/dcp/test/netem"
)

func Example() {
	config, err := netem.Parse("drop 2,4 delay 50ms")
	if err != nil {
		log.Fatal(err)
	}
	link := netem.NewLink[int](config.New(1))
	for n := 1; n <= 5; n++ {
		link.Send(time.Duration(n)*time.Millisecond, []byte("datagram"), n)
	}
	for now, ok := link.Deadline(); ok; now, ok = link.Deadline() {
		_, n, _ := link.Receive(now)
		fmt.Println(n, "arrives at", now)
	}
	// Output:
	// 1 arrives at 51ms
	// 3 arrives at 53ms
	// 5 arrives at 55ms
}

func ExampleChain() {
	link := netem.Chain{
		netem.DropFunc(func(d netem.Datagram) bool { return len(d.Bytes) > 4 }),
		netem.NewDuplicate(1, 1),
	}
	for _, text := range []string{"fits", "too long"} {
		fmt.Println(len(link.Apply(nil, netem.Datagram{Bytes: []byte(text)})))
	}
	// Output:
	// 2
	// 0
}
