package dcp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/dcp/dcp/internal/claim"
	"github.com/dcp/dcp/internal/format/signature"
	"github.com/dcp/dcp/internal/handover"
	"github.com/dcp/dcp/internal/inside"
	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/internal/send/pseq"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/pft"
	"github.com/dcp/dcp/pkg/transport"
)

const listedPeers = 20

// OutputStats are the counts of one output.
type OutputStats struct {
	transport.OutputStats
	Address string
	Kind    transport.Kind
	// Local is where the output listens, if it does.
	Local netip.AddrPort
	// Peers are the 20 clients that are furthest behind.
	Peers []transport.Client
	// Err is why the output has failed for good, or nil.
	Err error
}

type output struct {
	*transport.Output
	address transport.Address
	encoder *pft.Encoder // nil for bare AF
	pseq    pseq.Counter
	err     atomic.Pointer[error]
	// listed ends when ChangeOutputs takes the output away.
	listed context.Context
	unlist context.CancelFunc
}

func (out *output) fail(err error) { out.err.Store(&err) }

func (out *output) failure() error {
	if err := out.err.Load(); err != nil {
		return *err
	}
	return nil
}

// await returns once the output has had a connection or has been taken away.
func (out *output) await(ctx context.Context) error {
	waiting, stop := context.WithCancel(ctx)
	defer stop()
	defer context.AfterFunc(out.listed, stop)()
	if out.AwaitConnection(waiting) != nil {
		return ctx.Err()
	}
	return nil
}

// scratch holds a packet at each stage of its encoding.
type scratch struct{ payload, packet, unsigned, rewritten, fragments []byte }

func (out *output) write(ctx context.Context, room *scratch, packet af.Packet, burst transport.Burst) (err error) {
	if out.rewrite(room, &packet) {
		burst.Bytes, err = packet.Append(room.rewritten[:0])
		if err != nil {
			return err
		}
		room.rewritten = burst.Bytes
	}
	if out.encoder != nil {
		var layout pft.Layout
		burst.Bytes, layout, err = out.encoder.Append(room.fragments[:0], out.pseq.Next(packet.Seq), burst.Bytes)
		if err != nil {
			return fmt.Errorf("output %s: %w", out.address, err)
		}
		room.fragments, burst.UnitSize = burst.Bytes, layout.FragmentSize
	}
	return out.Write(ctx, burst)
}

// rewrite does what the address asks for, and reports whether that changed the packet.
func (out *output) rewrite(room *scratch, packet *af.Packet) (changed bool) {
	if address.Of(out.address).StripsSignature() {
		if s, signed := signature.Find(*packet); signed {
			room.unsigned = s.AppendOriginal(room.unsigned[:0])
			packet.Payload = room.unsigned
			changed = true
		}
	}
	if crc, given := address.Of(out.address).CRC(); given && crc != packet.CRC {
		packet.CRC = crc
		changed = true
	}
	return changed
}

// Stats returns the counts so far, in the order of the addresses.
func (s *Sender) Stats() []OutputStats {
	var stats []OutputStats
	for _, out := range s.current() {
		stats = append(stats, OutputStats{
			OutputStats: out.Stats(), Address: out.address.String(), Kind: out.address.Kind(),
			Local: out.LocalAddr(), Peers: out.Clients(listedPeers), Err: out.failure(),
		})
	}
	return stats
}

// ChangeOutputs changes the outputs of a running Sender. One whose address stays is
// not touched: it keeps its queue, its clients and its counts. One that goes
// sends what it has queued, for as long as ctx lasts.
//
// If a new output cannot be opened, nothing changes, except that an output that
// held its port or file has been closed.
func (s *Sender) ChangeOutputs(ctx context.Context, addresses ...transport.Address) error {
	if err := checkAll(addresses, s.config.Check, s.config.Log); err != nil {
		return err
	}
	s.changing.Lock()
	defer s.changing.Unlock()
	if s.closed {
		return errors.New("the sender is closed")
	}
	next, going := make([]*output, len(addresses)), slices.Clone(s.current())
	var fresh []transport.Address
	for i, address := range addresses {
		if j := slices.IndexFunc(going, func(out *output) bool { return out.address.Equal(address) }); j >= 0 {
			next[i] = going[j]
			going = slices.Delete(going, j, j+1)
		} else {
			fresh = append(fresh, address)
		}
	}
	// A change is strict, so that a mistake leaves the working outputs in place.
	policy := needAll
	if s.config.Drop && len(s.current()) == 0 {
		policy = needOneOutput
	}
	opened, err := openAll(fresh, policy, func(address transport.Address, awaitDevice bool) (*output, error) {
		return s.openInPlaceOf(ctx, address, awaitDevice, going)
	})
	if err != nil {
		return errors.Join(err, closeOutputs(ctx, opened, (*transport.Output).Abandon))
	}
	for i := range next {
		if next[i] == nil {
			next[i], opened = opened[0], opened[1:]
		}
	}
	s.replace(ctx, next)
	return nil
}

// openInPlaceOf opens an output, and closes those of going that are in its way.
// On a network it tries without, which leaves no gap.
func (s *Sender) openInPlaceOf(ctx context.Context, a transport.Address, awaitDevice bool, going []*output) (*output, error) {
	inTheWay := func(out *output) bool {
		return claim.PlaceOf(out.address) == claim.PlaceOf(a) && slices.Contains(going, out)
	}
	if !slices.ContainsFunc(going, inTheWay) {
		return s.open(a, awaitDevice)
	}
	if address.Of(a).Path() == "" {
		if out, err := s.open(a, awaitDevice); err == nil {
			return out, nil
		}
	}
	s.replace(ctx, slices.DeleteFunc(slices.Clone(s.current()), inTheWay))
	return s.open(a, awaitDevice)
}

func (s *Sender) open(a transport.Address, awaitDevice bool) (_ *output, err error) {
	out := &output{address: a, pseq: pseq.Counter{Consecutive: address.Of(a).CountsPseq()}}
	if place, found := handover.Recall[pseq.Place](s.pseqKey(out)); found {
		out.pseq.Resume(place)
	}
	out.listed, out.unlist = context.WithCancel(context.Background())
	if fragmenting, ok := a.Fragmenting(); ok {
		out.encoder = &pft.Encoder{Config: fragmenting}
	}
	options := transport.OutputOptions{
		Drop: s.config.Drop, Append: s.config.Append, Keep: s.config.Keep, AwaitDevice: awaitDevice, Log: s.config.Log, Network: s.config.Network,
	}
	inside.Edit(&options).Owner = inside.Of(s.config.innerConfig).Owner
	out.Output, err = transport.OpenOutput(a, options)
	return out, err
}

func (s *Sender) pseqKey(out *output) string {
	return inside.Of(s.config.innerConfig).Owner + ": Pseq of " + out.address.String()
}

// replace makes next the outputs, and closes those that are not among them.
func (s *Sender) replace(ctx context.Context, next []*output) {
	gone := slices.DeleteFunc(slices.Clone(*s.outputs.Swap(&next)), func(out *output) bool { return slices.Contains(next, out) })
	for _, out := range gone {
		out.unlist()
	}
	if err := closeOutputs(ctx, gone, (*transport.Output).Close); err != nil {
		s.config.Log.Error(err.Error())
	}
}

func closeOutputs(ctx context.Context, outputs []*output, closeOne func(*transport.Output, context.Context) error) error {
	errs := make([]error, len(outputs))
	var closing sync.WaitGroup
	for i, out := range outputs {
		closing.Go(func() {
			err := closeOne(out.Output, ctx)
			errs[i] = cmp.Or(out.failure(), err)
		})
	}
	closing.Wait()
	return errors.Join(errs...)
}
