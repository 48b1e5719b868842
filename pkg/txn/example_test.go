//nolint:forbidigo // the examples are the callers that own sockets and the clock
package txn_test

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"log"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"time"

	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/tag"
	"github.com/dcp/dcp/pkg/txn"
)

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

// messagesIn returns the messages of an AF packet, or none if it is damaged.
func messagesIn(wire []byte) []txn.Message {
	packet, err := af.Parse(wire)
	if err != nil {
		return nil
	}
	messages, _ := txn.Parse(packet.Payload)
	return messages
}

// serveCounter counts the fetches that it acts on. Its first response is lost.
func serveCounter(conn *net.UDPConn) {
	server := txn.NewServer[netip.AddrPort](txn.ServerConfig{})
	buffer, count, seq := make([]byte, 1<<16), byte(0), uint16(0)
	for {
		n, peer, err := conn.ReadFromUDPAddrPort(buffer)
		if err != nil {
			return
		}
		for _, request := range messagesIn(buffer[:n]) {
			fresh, responses, _ := server.Handle(time.Now(), peer, request)
			if fresh {
				count++
				reply := must(request.Reply(txn.Ended).Nest(tag.New(txn.NameResponse, []byte{count})))
				if response, send := server.Respond(time.Now(), peer, reply); send {
					responses = append(responses, response)
				}
			}
			for _, response := range responses {
				seq++
				if seq > 1 {
					_, _ = conn.WriteToUDPAddrPort(must(response.Append(nil, seq)), peer) // the client asks again
				}
			}
		}
	}
}

// A fetch over UDP is repeated until it is answered, and acted on once.
func Example_udp() {
	listener := must(net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}))
	defer func() { _ = listener.Close() }()
	go serveCounter(listener)

	conn := must(net.Dial("udp", listener.LocalAddr().String()))
	defer func() { _ = conn.Close() }()
	client := txn.NewClient(txn.ClientConfig{Timeout: 50 * time.Millisecond, Attempts: 100, FirstReference: rand.Uint32()})
	toSend := []txn.Message{must(client.Start(time.Now(), txn.Message{Kind: txn.Fetch, Command: "cnt_"}))}
	buffer, seq := make([]byte, 1<<16), uint16(0)
	for deadline, open := client.Deadline(); open; deadline, open = client.Deadline() {
		for _, request := range toSend {
			seq++
			must(conn.Write(must(request.Append(nil, seq))))
		}
		_ = conn.SetReadDeadline(deadline) // the read reports a failure
		n, err := conn.Read(buffer)
		if err != nil && !errors.Is(err, os.ErrDeadlineExceeded) {
			fmt.Println(err)
			return
		}
		for _, response := range messagesIn(buffer[:n]) {
			if news, _ := client.Handle(time.Now(), response); news {
				count, _ := response.Find(txn.NameResponse)
				fmt.Println("count:", count.Value[0])
			}
		}
		toSend, _ = client.Poll(time.Now())
	}
	// Output: count: 1
}

// readPacket reads one AF packet from a stream, and returns nil at its end.
func readPacket(stream *bufio.Reader) []byte {
	header, _ := stream.Peek(af.HeaderSize)
	_, size, err := af.ParseHeader(header)
	if err != nil || size > 1<<20 {
		return nil
	}
	wire := make([]byte, size)
	if _, err := io.ReadFull(stream, wire); err != nil {
		return nil
	}
	return wire
}

// serveNews confirms a subscription, and makes two deliveries whose data stands
// at the top level, where a reader that knows no transactions finds it too.
func serveNews(conn net.Conn) {
	defer func() { _ = conn.Close() }()
	subscribers := txn.NewSubscriptions[net.Conn](time.Minute, 8)
	for _, request := range messagesIn(readPacket(bufio.NewReader(conn))) {
		must(subscribers.Renew(time.Now(), conn))
		topic, _ := request.Find(txn.NameRequest)
		status := must(txn.Status{Class: txn.ClassOK, Text: "subscribed to " + string(topic.Value)}.Item())
		must(conn.Write(must(must(request.Reply(txn.Started).Nest(status)).Append(nil, 0))))
	}
	deliveries := txn.NewClient(txn.ClientConfig{FirstReference: rand.Uint32()})
	for i, text := range []string{"rain", "sun"} {
		delivery := txn.Message{Kind: txn.Delivery, Command: "news", Beside: []tag.Item{tag.New("text", []byte(text))}}
		subscribers.Expire(time.Now())
		for _, peer := range subscribers.Peers() {
			must(peer.Write(must(must(deliveries.Start(time.Now(), delivery)).Append(nil, uint16(1+i)))))
		}
	}
}

// A subscription over TCP, which needs no repeats.
func Example_tcp() {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	defer func() { _ = listener.Close() }()
	go func() { serveNews(must(listener.Accept())) }()

	conn := must(net.Dial("tcp", listener.Addr().String()))
	defer func() { _ = conn.Close() }()
	client := txn.NewClient(txn.ClientConfig{FirstReference: rand.Uint32()})
	request := must(txn.Message{Kind: txn.Subscribe, Command: "news", Flags: txn.Started}.Nest(tag.New(txn.NameRequest, []byte("weather"))))
	must(conn.Write(must(must(client.Start(time.Now(), request)).Append(nil, 0))))

	stream := bufio.NewReader(conn)
	for wire := readPacket(stream); wire != nil; wire = readPacket(stream) {
		for _, m := range messagesIn(wire) {
			if _, done := client.Handle(time.Now(), m); done {
				status, _ := m.Status()
				fmt.Printf("%q\n", status.Text)
			} else if text, found := m.Find("text"); found {
				fmt.Printf("%s: %q\n", m.Kind, text.Value)
			}
		}
	}
	// Output:
	// "subscribed to weather"
	// delivery: "rain"
	// delivery: "sun"
}
