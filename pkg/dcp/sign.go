package dcp

import (
	"cmp"
	"crypto/ed25519"
	"crypto/rand"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/dcp/dcp/internal/cores"
	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/internal/format/signature"
	"github.com/dcp/dcp/internal/handover"
	"github.com/dcp/dcp/internal/inside"
	"github.com/dcp/dcp/internal/receive/trust"
	"github.com/dcp/dcp/pkg/af"
)

// SignatureSize is how many bytes a signature adds to a packet.
const SignatureSize = signature.Size

// A Signer signs the packets of one run of one feed. Use it for one stream only, in
// [SenderConfig] or by calling Sign. It is safe for concurrent use.
type Signer struct {
	innerSigner
	mu      sync.Mutex
	key     ed25519.PrivateKey
	feed    string
	run     signature.Run
	counter uint64
	// fillers counts those since the last real packet, whose gap they have closed.
	fillers int
	jobs    []*signing
}

// NewSigner begins a run. The name of the feed may be empty, and must be the same in the
// receivers' [Trust].
func NewSigner(key ed25519.PrivateKey, feed string) (*Signer, error) {
	s := &Signer{feed: feed}
	*inside.Edit(&s.innerSigner) = hostedSigner{s}
	rand.Read(s.run[:])
	if err := cmp.Or(checkFeedName(feed), s.SetKey(key)); err != nil {
		return nil, err
	}
	return s, nil
}

func checkFeedName(feed string) error {
	if len(feed) > signature.MaxFeedName {
		return fmt.Errorf("%w: the name of a feed has at most %d bytes", ErrConfig, signature.MaxFeedName)
	}
	return nil
}

// SetKey signs with another key from the next packet on. The run goes on, so a receiver
// that trusts both keys loses nothing.
func (s *Signer) SetKey(key ed25519.PrivateKey) error {
	if len(key) != ed25519.PrivateKeySize {
		return fmt.Errorf("%w: the private key is not one of Ed25519", ErrConfig)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.key = slices.Clone(key)
	return nil
}

// A signerPlace is where a [Signer] stands in its run. It travels by encoding/gob.
type signerPlace struct {
	Run     [16]byte
	Counter uint64
	Fillers int
}

// Leave notes the place in the run for the next program, after the last packet.
func (s hostedSigner) Leave(key string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	handover.Note(key, signerPlace{s.run, s.counter, s.fillers})
}

// Resume carries on the run that a forerunner has left, if any, so that receivers see no restart.
func (s hostedSigner) Resume(key string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if p, found := handover.Recall[signerPlace](key); found {
		s.run, s.counter, s.fillers = p.Run, p.Counter, p.Fillers
	}
}

// Sign returns the packet with a signature in place of any that it has. Its bytes last
// until the next call. It fails if the payload is not a TAG packet.
func (s *Signer) Sign(p Packet) (Packet, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	job := s.prepare(0, &p)
	job.sign(&p, s.key)
	if job.err != nil {
		return Packet{}, job.err
	}
	return p, nil
}

// SignAll is Sign for each packet in its place, on all cores. It tells failed of those that it
// leaves as they are.
func (s hostedSigner) SignAll(packets []Packet, failed func(error)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for i := range packets {
		s.prepare(i, &packets[i])
	}
	if len(packets) == 1 { // a live stream allocates nothing
		s.jobs[0].sign(&packets[0], s.key)
	} else {
		cores.Each(len(packets), func(i int) { s.jobs[i].sign(&packets[i], s.key) })
	}
	for _, job := range s.jobs[:len(packets)] {
		if job.err != nil {
			failed(job.err)
		}
	}
}

// prepare gives the job with that index the next place in the run.
func (s *Signer) prepare(index int, p *Packet) *signing {
	// Lost packets leave their gap, so that receivers count them and two signers stay in step.
	s.counter += uint64(max(p.LostBefore-s.fillers, 0)) + 1
	s.fillers++
	if !p.Filler {
		s.fillers = 0
	}
	if index == len(s.jobs) {
		s.jobs = append(s.jobs, &signing{coder: signature.Coder{Feed: s.feed}})
	}
	s.jobs[index].fields = signature.Fields{Time: time.Now(), Run: s.run, Counter: s.counter}
	return s.jobs[index]
}

// A signing is the work on one packet, with buffers that serve again.
type signing struct {
	coder           signature.Coder
	fields          signature.Fields
	payload, packet []byte
	err             error
}

func (job *signing) sign(p *Packet, key ed25519.PrivateKey) {
	job.payload, job.err = job.coder.AppendSigned(job.payload[:0], p.Packet, p.Bytes, key, job.fields)
	if job.err != nil {
		return
	}
	job.packet, job.err = af.Packet{Header: p.Header, Payload: job.payload}.Append(job.packet[:0])
	if job.err == nil {
		p.Bytes, p.Payload = job.packet, payloadOf(job.packet)
	}
}

// A Trust says whose packets a [Receiver] delivers. The others count in
// [transport.InputStats.Faults], by cause.
type Trust struct {
	Keys []ed25519.PublicKey
	// Feed is the name that the signer was given.
	Feed string
	// MaxAge is how far from the clock a live packet's time of signing may be, by default a
	// minute. If it is negative, any time will do. Recordings are never too old.
	MaxAge time.Duration
}

func (t *Trust) check() error {
	if t == nil {
		return nil
	}
	if len(t.Keys) == 0 || slices.ContainsFunc(t.Keys, func(key ed25519.PublicKey) bool { return len(key) != ed25519.PublicKeySize }) {
		return fmt.Errorf("%w: Trust needs one or more public keys of Ed25519", ErrConfig)
	}
	return checkFeedName(t.Feed)
}

func (t *Trust) policy() trust.Policy {
	return trust.Policy{Keys: t.Keys, Feed: t.Feed, MaxAge: cmp.Or(t.MaxAge, trust.DefaultMaxAge)}
}

// SetTrust changes the keys of a Receiver that was opened with a Trust, and loses no packet.
func (r *Receiver) SetTrust(t Trust) error {
	if r.checker == nil {
		return fmt.Errorf("%w: the Receiver was opened without Trust", ErrConfig)
	}
	if err := t.check(); err != nil {
		return err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.checker.SetPolicy(t.policy())
	r.ahead.Store(r.newTrustAhead(&t))
	return nil
}

func (r *Receiver) noteUntrusted(number int, peer netip.AddrPort, cause fault.Cause) {
	for _, in := range r.inputs {
		if in.number == number {
			in.faults.AddFrom(cause, peer)
		}
	}
}

// A Signature is what a packet says of its signing. Only a [Receiver] with a [Trust] has
// checked it.
type Signature struct {
	// KeyID is the first 8 bytes of the SHA-256 of the public key, in hexadecimal.
	KeyID   string
	Time    time.Time
	Run     [16]byte
	Counter uint64
}

// Signature returns the packet's signature, if it has one.
func (p Packet) Signature() (Signature, bool) {
	s, signed := signature.Find(p.Packet)
	if !signed {
		return Signature{}, false
	}
	return Signature{KeyID: s.Key.String(), Time: s.Time, Run: s.Run, Counter: s.Counter}, true
}
