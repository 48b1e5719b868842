package signature

import (
	"bytes"
	"crypto/ed25519"
	"sync"
	"sync/atomic"

	"github.com/dcp/dcp/internal/cores"
	"github.com/dcp/dcp/pkg/af"
)

type proof = [ed25519.SignatureSize]byte

// A verdict is a call of ed25519.Verify that is made ahead.
type verdict struct {
	key   ed25519.PublicKey
	coder Coder // its message is what was checked
	proof proof
	of    *Ahead

	once  sync.Once
	done  atomic.Bool
	sound bool
}

// check returns when the verdict has been found, by this call or another.
func (v *verdict) check() {
	v.once.Do(func() {
		v.sound = ed25519.Verify(v.key, v.coder.message, v.proof[:])
		v.done.Store(true)
	})
}

// verdicts has those of every Ahead. One serves only a call with exactly the same key, message
// and proof, so it does not matter whose it is.
var verdicts struct {
	sync.RWMutex
	byProof map[proof]*verdict
}

func verify(key ed25519.PublicKey, message []byte, p proof) bool {
	if sound, known := lookUp(key, message, p); known {
		return sound
	}
	return ed25519.Verify(key, message, p[:])
}

func lookUp(key ed25519.PublicKey, message []byte, p proof) (sound, known bool) {
	verdicts.RLock()
	defer verdicts.RUnlock()
	v := verdicts.byProof[p]
	if v == nil || !bytes.Equal(v.key, key) || !bytes.Equal(v.coder.message, message) {
		return false, false
	}
	// It helps rather than waits.
	v.of.checkUntil(v)
	v.check()
	return v.sound, true
}

// An Ahead checks many packets at once, on all cores, so that [Coder.Verify] mostly has
// only to look the answer up. It changes no answer.
type Ahead struct {
	feed  string
	keys  map[ID]ed25519.PublicKey
	added []*verdict
	// taken counts those whose check has begun.
	taken   atomic.Int64
	helpers sync.WaitGroup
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
		a.added = append(a.added, new(verdict))
	}
	a.added = a.added[:n+1]
	v := a.added[n]
	*v = verdict{key: a.keys[s.Key], coder: Coder{a.feed, v.coder.message}, proof: proof(s.proof), of: a}
	v.coder.compose(wire, s)
}

// Check begins to check what has been added. The answers are kept until Forget.
func (a *Ahead) Check() {
	a.taken.Store(0)
	for range cores.Count() - 1 {
		a.helpers.Go(func() { a.checkUntil(nil) })
	}
	verdicts.Lock()
	defer verdicts.Unlock()
	if verdicts.byProof == nil {
		verdicts.byProof = map[proof]*verdict{}
	}
	for _, v := range a.added {
		verdicts.byProof[v.proof] = v
	}
}

// checkUntil returns when all have been taken, or sooner when wanted is done, unless that is nil.
func (a *Ahead) checkUntil(wanted *verdict) {
	for wanted == nil || !wanted.done.Load() {
		i := int(a.taken.Add(1)) - 1
		if i >= len(a.added) {
			return
		}
		a.added[i].check()
	}
}

// Forget must come between Check and the next Add.
func (a *Ahead) Forget() {
	verdicts.Lock()
	for _, v := range a.added {
		delete(verdicts.byProof, v.proof)
	}
	verdicts.Unlock()
	a.taken.Store(int64(len(a.added)))
	a.helpers.Wait()
	a.added = a.added[:0]
}
