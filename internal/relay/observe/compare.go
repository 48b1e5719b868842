package observe

import (
	"errors"
	"fmt"
	"time"

	"github.com/dcp/dcp/internal/cli/command"
	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/internal/inspect/compare"
	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/internal/receive/delivery"
	"github.com/dcp/dcp/internal/relay"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/pft"
	"github.com/dcp/dcp/pkg/transport"
)

// A comparison has a pool for each input, so that no input mends another.
type comparison struct {
	*compare.Comparer
	pools   []*pft.Reassembler
	filters []pft.Filter
	ready   []pft.Packet
}

// Compare ends by saying where the inputs differ.
func Compare(r *relay.Run, j *relay.Job) (relay.Hooks, error) {
	if len(j.Inputs) < 2 {
		return relay.Hooks{}, command.Usage("--compare needs two inputs or more, or a tap of them")
	}
	c := &comparison{}
	var addresses []string
	for _, a := range j.Inputs {
		addresses = append(addresses, a.String())
		c.pools = append(c.pools, pft.NewReassembler(pft.ReassemblerConfig{MaxPacket: j.PacketLimit(), Offline: true}))
		c.filters = append(c.filters, address.Of(a).Filter())
	}
	c.Comparer = compare.New(addresses)
	differing := fault.NewLasting(r.Console.Log, "getting frames that differ")
	if j.LiveInput() {
		c.OnDiffer = func(d compare.Difference) { differing.Add(1, d.String) }
	}
	finish := func() error {
		differing.Close()
		if !r.Opened() {
			return nil // the job never started
		}
		return c.finish(r, j)
	}
	return relay.Hooks{Units: c.push, Finish: finish, Abandon: differing.Close}, nil
}

func (c *comparison) push(input int, units []transport.Unit) {
	if input >= len(c.pools) { // a change that adds an input is about to replace this part
		return
	}
	for _, u := range units {
		for rest := u.Bytes; len(rest) > 0; {
			size := c.pushFirst(input, rest)
			if size == 0 {
				break
			}
			rest = rest[size:]
		}
		c.take(input, c.pools[input].Collect(c.ready[:0], time.Time{}))
	}
}

// pushFirst returns the size of the packet or fragment that b begins with, or 0. Faults are
// for the receiver to count.
func (c *comparison) pushFirst(input int, b []byte) (size int) {
	fragment, err := pft.Parse(b)
	if err != nil {
		size, _ = c.pools[input].PushPacket(time.Time{}, 0, b)
		return size
	}
	if c.filters[input].Accepts(fragment.Address) {
		_ = c.pools[input].Push(time.Time{}, 0, fragment)
	}
	return fragment.Size()
}

func (c *comparison) take(input int, ready []pft.Packet) {
	for i := range ready {
		c.Take(input, af.Packet{Header: ready[i].Header, Payload: delivery.PayloadOf(&ready[i])})
		c.pools[input].Recycle(ready[i].Bytes)
	}
	c.ready = ready
}

func (c *comparison) finish(r *relay.Run, j *relay.Job) error {
	for input, pool := range c.pools {
		c.take(input, pool.Flush(c.ready[:0]))
	}
	result := c.Finish()
	err := printResult(r, j, result.Text(), struct {
		Kind string `json:"kind"`
		*compare.Report
	}{"comparison", result})
	if result.Reason != "" {
		err = errors.Join(errors.New(result.Reason), err)
	}
	if err != nil {
		return fmt.Errorf("--compare: %w", err)
	}
	return nil
}
