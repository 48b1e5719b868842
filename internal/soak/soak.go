// Package soak proves the sender and the receiver over a lossy UDP link on
// loopback, comparing every byte.
package soak

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dcp/dcp/internal/command"
	"github.com/dcp/dcp/internal/console"
	"github.com/dcp/dcp/internal/gen"
	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/pft"
	"github.com/dcp/dcp/test/netem"
)

// A Config is one soak.
type Config struct {
	Packets int64
	// Size is that of the whole AF packet.
	Size int
	// FEC is the value of the sender's fec parameter.
	FEC string
	// Loss is the share of datagrams that the link drops, from 0 to 1.
	Loss float64
	Seed int64
	// MaxLoss is the share of packets that may be lost without failing.
	MaxLoss float64
}

// Command returns the command that repeats the soak with the same damage.
func (c Config) Command() string {
	return fmt.Sprintf("dcp-soak --packets %d --size %d --fec %s --loss %.10g%% --seed %d", c.Packets, c.Size, c.FEC, 100*c.Loss, c.Seed)
}

func (c Config) packet(n int64) ([]byte, error) {
	return gen.Wrap(uint16(n), gen.TestPacket(uint64(c.Seed), uint64(n), c.Size))
}

// Run does the soak. If ctx ends first, the report covers what was sent.
func Run(ctx context.Context, config Config, out *console.Console) (Report, error) {
	started, maxPacket := time.Now(), max(config.Size, pft.DefaultMaxPacket)
	receiver, err := dcp.NewReceiver(dcp.ReceiverConfig{MaxPacket: maxPacket}, "dcp.udp.pft://127.0.0.1:0")
	if err != nil {
		return Report{}, err
	}
	judge := &judge{config: config}
	link, err := openLink(receiver, netem.NewRandomLoss(config.Loss, uint64(config.Seed)), judge)
	if err != nil {
		return Report{}, errors.Join(err, receiver.Close())
	}
	sender, err := dcp.NewSender(dcp.SenderConfig{MaxPacket: maxPacket}, fmt.Sprintf("dcp.udp.pft://%s?fec=%s", link.entrance(), config.FEC))
	if err != nil {
		return Report{}, errors.Join(err, link.close(), receiver.Close())
	}

	var sent atomic.Int64
	defer out.Watch(func() string {
		stats := receiver.Stats()
		return fmt.Sprintf("%s %d delivered, %d repaired, %d lost", console.Bar(uint64(sent.Load()), uint64(config.Packets)), stats.Delivered, stats.Repaired, stats.Lost)
	})()
	var receiving sync.WaitGroup
	var receiveErr error
	receiving.Go(func() { receiveErr = receive(context.WithoutCancel(ctx), receiver, judge) })

	sendErr := send(ctx, config, sender, link, &sent)
	sendErr = errors.Join(sendErr, sender.Close(context.WithoutCancel(ctx)), link.close())
	receiver.Stop()
	receiving.Wait()
	if err := cmp.Or(sendErr, receiveErr, receiver.Close()); err != nil {
		return Report{}, err
	}

	report := judge.report(sent.Load(), link.kernelDropsAtReceiver)
	report.Repaired, report.Datagrams, report.DatagramsLost = receiver.Stats().Repaired, link.sent, link.dropped
	report.KernelDrops = link.kernelDropsAtLink + link.kernelDropsAtReceiver
	report.Seconds = command.SecondsSince(started)
	return report, nil
}

// send takes one packet at a time across the link.
func send(ctx context.Context, config Config, sender *dcp.Sender, link *link, sent *atomic.Int64) error {
	for n := int64(0); n < config.Packets && ctx.Err() == nil; n++ {
		packet, err := config.packet(n)
		if err != nil {
			return err
		}
		if err := sender.Forward(context.WithoutCancel(ctx), packet, time.Time{}); err != nil {
			return err
		}
		if err := link.carry(n, len(packet)); err != nil {
			return err
		}
		sent.Add(1)
	}
	return nil
}

func receive(ctx context.Context, receiver *dcp.Receiver, judge *judge) error {
	for {
		packet, err := receiver.Receive(ctx)
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		judge.delivered(packet.Seq, packet.Bytes)
	}
}
