package stream

import (
	"testing"

	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/internal/link/endpoint"
	"github.com/dcp/dcp/internal/testenv"
)

func TestAllQueuesTogetherHaveALimit(t *testing.T) {
	f := &output{out: endpoint.NewOutputEnv(address.Address{}, endpoint.OutputSettings{Drop: true})}
	var clients []*client
	for i := range 8 {
		clients = append(clients, newClient(nil))
		for range maxWaiting/8 + i {
			testenv.Check(t, clients[i].box.Offer(endpoint.Burst{}))
		}
	}
	f.makeRoom(t.Context(), clients)
	for i, c := range clients {
		if cutOff := c.ctx.Err() != nil; cutOff != (i == 7) {
			t.Errorf("client %d: %v", i, c.ctx.Err())
		}
	}
}
