package signature

import (
	"bytes"
	"crypto/ed25519"
	"sync"

	"github.com/dcp/dcp/internal/cores"
	"github.com/dcp/dcp/pkg/af"
)

type proof = [ed25519.SignatureSize]byte

// A verdict is a call of ed25519.Verify that has been made ahead.
type verdict struct {
	key   ed25519.PublicKey
	coder Coder // its message is what was checked
	proof proof
	sound bool
}

// verdicts has those of every Ahead. One serves only a call with exactly the same key, message
// and proof, so it does not matter whose it is.
var verdicts struct {
	sync.RWMutex
	byProof map[proof]*verdict
}

func verify(key ed25519.PublicKey, message []byte, p proof) bool {
	verdicts.RLock()
	v := verdicts.byProof[p]
	known := v != nil && bytes.Equal(v.key, key) && bytes.Equal(v.coder.message, message)
	sound := known && v.sound
	verdicts.RUnlock()
	return sound || !known && ed25519.Verify(key, message, p[:])
}

// An Ahead checks many packets at once, on all cores, so that [Coder.Verify] then has
// only to look the answer up. It changes no answer.
type Ahead struct {
	feed  string
	keys  map[ID]ed25519.PublicKey
	added []*verdict
}

// NewAhead returns an Ahead for the packets that those keys have signed for a feed.
func NewAhead(feed string, keys []ed25519.PublicKey) *Ahead {
	a := &Ahead{feed: feed, keys: map[ID]ed25519.PublicKey{}}
	for _, key := range keys {
		a.keys[IDOf(key)] = key
	}
	return a
}

// Add copies an AF packet that is to be checked.
func (a *Ahead) Add(header af.Header, wire []byte) {
	s, signed := Find(af.Packet{Header: header, Payload: wire[af.HeaderSize : len(wire)-af.Overhead+af.HeaderSize]})
	if !signed || a.keys[s.Key] == nil {
		return
	}
	n := len(a.added)
	if n == cap(a.added) || a.added[:n+1][n] == nil {
		a.added = append(a.added, &verdict{coder: Coder{Feed: a.feed}})
	}
	a.added = a.added[:n+1]
	v := a.added[n]
	v.key, v.proof = a.keys[s.Key], proof(s.proof)
	v.coder.compose(wire, s)
}

// Check checks what has been added. The answers are kept until Forget.
func (a *Ahead) Check() {
	cores.Each(len(a.added), func(i int) {
		v := a.added[i]
		v.sound = ed25519.Verify(v.key, v.coder.message, v.proof[:])
	})
	verdicts.Lock()
	defer verdicts.Unlock()
	if verdicts.byProof == nil {
		verdicts.byProof = map[proof]*verdict{}
	}
	for _, v := range a.added {
		verdicts.byProof[v.proof] = v
	}
}

// Forget must come between Check and the next Add.
func (a *Ahead) Forget() {
	verdicts.Lock()
	defer verdicts.Unlock()
	for _, v := range a.added {
		delete(verdicts.byProof, v.proof)
	}
	a.added = a.added[:0]
}
