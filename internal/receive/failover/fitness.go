package failover

import (
	"slices"

	"github.com/dcp/dcp/internal/receive/delivery"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/air"
)

// Unfit is the one cause that [Config.On] must name to be acted on.
const Unfit Cause = "the other is unfit for air"

// noteFitness judges a source's next packet. Without Unfit among the causes, every source stays fit.
func (f *Switch) noteFitness(s *source, d delivery.Delivery) {
	if !slices.Contains(f.On, Unfit) {
		return
	}
	s.judge.Expect = f.Expect
	packet := af.Packet{Header: d.Header, Payload: delivery.PayloadOf(d.Packet)}
	s.judge.Take(air.Packet{Packet: packet, Arrival: d.Time, LostBefore: d.LostBefore})
	if s.unfit() {
		s.workingSince = d.Ready
	}
}

func (s *source) unfit() bool {
	_, lasting := s.judge.Lasting()
	return lasting
}
