//go:build linux

package main

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/pft"
)

// A source is how the multiplexer sends. Fragments have fec=2.
type source int

const (
	bursts     source = iota // the fragments of a packet leave together
	spread                   // over 95% of the period, as from ODR-DabMux
	thinned                  // the first two of each packet are lost
	gaps                     // every tenth packet is lost
	twoPaths                 // to IN and to LINK
	connection               // from a TCP server
	silence
)

// A sink is how the modulator receives.
type sink int

const (
	datagrams sink = iota // PFT over UDP
	client                // AF packets as a TCP client
)

func (s source) loses(n int) bool { return s == silence || s == gaps && n%10 == 9 }

func onLoopback(port int) *net.UDPAddr { return &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1), Port: port} }

// sleepUntil is finer than the runtime's timers, which would bunch fragments.
func sleepUntil(t time.Time) {
	for time.Now().Before(t) {
		span := unix.NsecToTimespec(int64(time.Until(t)))
		_ = unix.Nanosleep(&span, nil) // the loop looks at the clock
	}
}

// send plays the multiplexer.
func (r *liveRun) send(ctx context.Context) error {
	if r.from == connection {
		return r.serve(ctx)
	}
	socket, err := listen()
	if err != nil {
		return err
	}
	defer func() { _ = socket.Close() }() // a datagram has left when it is written
	ports := []int{r.in}
	if r.from == twoPaths {
		ports = append(ports, r.link)
	}
	encoder := pft.Encoder{Config: config}
	for n, packet := range r.sent {
		wire, layout, err := encoder.Append(nil, uint16(n), packet)
		if err != nil {
			return err
		}
		for i, fragment := range slices.Collect(slices.Chunk(wire, layout.FragmentSize)) {
			if r.from.loses(n) || r.from == thinned && i < 2 {
				continue
			}
			at := r.slot(n)
			if r.from == spread {
				at = at.Add(r.period * 95 / 100 * time.Duration(i) / time.Duration(layout.Count))
			}
			sleepUntil(at)
			for _, port := range ports {
				if _, err := socket.WriteToUDP(fragment, onLoopback(port)); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

func (r *liveRun) serve(ctx context.Context) error {
	server, err := net.Listen("tcp4", onLoopback(r.in).String())
	if err != nil {
		return err
	}
	context.AfterFunc(ctx, func() { _ = server.Close() }) // Accept reports it
	conn, err := server.Accept()
	if err != nil {
		return err
	}
	context.AfterFunc(ctx, func() { _ = conn.Close() }) // Write reports it
	for n, packet := range r.sent {
		sleepUntil(r.slot(n))
		if _, err := conn.Write(packet); err != nil {
			return err
		}
	}
	return nil
}

// receive plays the modulator until ctx ends.
func (r *liveRun) receive(ctx context.Context) (err error) {
	if r.to == client {
		err = r.receiveStream(ctx)
	} else {
		err = r.receiveDatagrams(ctx)
	}
	if errors.Is(err, net.ErrClosed) {
		return nil
	}
	return err
}

func (r *liveRun) receiveDatagrams(ctx context.Context) error {
	socket, err := net.ListenUDP("udp4", onLoopback(r.out))
	if err != nil {
		return err
	}
	context.AfterFunc(ctx, func() { _ = socket.Close() }) // Read reports it
	reassembler := pft.NewReassembler(pft.ReassemblerConfig{})
	for buffer := make([]byte, 1<<16); ; {
		size, err := socket.Read(buffer)
		now := time.Now()
		fragment, parseErr := pft.Parse(buffer[:size])
		if err := errors.Join(err, parseErr, reassembler.Push(now, 0, fragment)); err != nil {
			return err
		}
		for _, p := range reassembler.Collect(nil, now) {
			r.came = append(r.came, p.Bytes)
		}
	}
}

func (r *liveRun) receiveStream(ctx context.Context) error {
	sleepUntil(r.began.Add(-settling))
	conn, err := net.Dial("tcp4", onLoopback(r.out).String())
	if err != nil {
		return err
	}
	context.AfterFunc(ctx, func() { _ = conn.Close() }) // Read reports it
	for {
		packet := make([]byte, af.HeaderSize)
		if _, err := io.ReadFull(conn, packet); err != nil {
			return err
		}
		packet = append(packet, make([]byte, int(binary.BigEndian.Uint32(packet[2:]))+af.Overhead-af.HeaderSize)...)
		if _, err := io.ReadFull(conn, packet[af.HeaderSize:]); err != nil {
			return err
		}
		r.came = append(r.came, packet)
	}
}

// check wants a packet for each of the timed frames, and the programme of each that was sent.
func (r *liveRun) check() error {
	first, count := r.frames(warming), r.frames(*liveTime)
	at := 0
	if r.from != silence {
		for r.from.loses(first) {
			first++
		}
		at = slices.IndexFunc(r.came, func(p []byte) bool { return bytes.Equal(programmeOf(p), programmeOf(r.sent[first])) })
	}
	if at < 0 || len(r.came)-at < count {
		return fmt.Errorf("only %d of %d packets came", len(r.came), len(r.sent))
	}
	if r.isPeer {
		return nil // on a busy machine it drops or swaps a frame now and then
	}
	for i, packet := range r.came[at:][:count] {
		if n := first + i; !r.from.loses(n) && !bytes.Equal(programmeOf(packet), programmeOf(r.sent[n])) {
			return fmt.Errorf("frame %d is missing or wrong", n)
		}
	}
	return nil
}
