package dcp_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"

	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/tag"
)

// One TAG packet crosses UDP with FEC.
func Example() {
	check := func(err error) {
		if err != nil {
			log.Fatal(err)
		}
	}
	ctx := context.Background()

	receiver, err := dcp.NewReceiver(dcp.ReceiverConfig{Strict: true}, "udp://127.0.0.1:0") // any free port
	check(err)
	local := receiver.Stats().Inputs[0].Local

	sender, err := dcp.NewSender(dcp.SenderConfig{Strict: true}, "dcp.udp.pft://"+local.String()+"?fec=2")
	check(err)
	protocol := tag.Protocol{Name: "DEMO", Major: 1}
	check(sender.Send(ctx, protocol.Item(), tag.New("info", []byte("on air"))))
	check(sender.Close(ctx))

	packet, err := receiver.Receive(ctx)
	check(err)
	if info, found := packet.Find("info"); found {
		fmt.Printf("SEQ %d: %s\n", packet.Seq, info.Value)
	}
	check(receiver.Close())
	// Output: SEQ 0: on air
}

func ExampleReceiver_Receive() {
	receiver, err := dcp.NewReceiver(dcp.ReceiverConfig{Strict: true}, "gen:mdi")
	if err != nil {
		log.Fatal(err)
	}
	for {
		packet, err := receiver.Receive(context.Background())
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(packet.Seq, len(packet.Bytes))
		if packet.Seq == 1 {
			receiver.Stop()
		}
	}
	fmt.Println(receiver.Close())
	// Output:
	// 0 1237
	// 1 1150
	// <nil>
}
