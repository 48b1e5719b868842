package relay

import (
	"crypto/ed25519"
	"fmt"
	"slices"

	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/internal/format/signature"
	"github.com/dcp/dcp/internal/handover"
	"github.com/dcp/dcp/internal/inside"
	"github.com/dcp/dcp/internal/keyfile"
	"github.com/dcp/dcp/internal/monitor/report"
	"github.com/dcp/dcp/pkg/dcp"
)

// Keys are what a job signs with and trusts, as read from their files.
type Keys struct {
	// Private is nil unless the job signs, and Trusted unless it checks.
	Private ed25519.PrivateKey
	Trusted []ed25519.PublicKey
}

// Equal reports whether both have the same keys.
func (k Keys) Equal(other Keys) bool {
	samePublic := func(a, b ed25519.PublicKey) bool { return a.Equal(b) }
	return k.Private.Equal(other.Private) && slices.EqualFunc(k.Trusted, other.Trusted, samePublic)
}

func (j *Job) trust() *dcp.Trust {
	if len(j.TrustPaths) == 0 {
		return nil
	}
	return &dcp.Trust{Keys: j.Keys.Trusted, Feed: j.Feed, MaxAge: j.MaxAge}
}

// allRefused is for files that have ended without a packet.
func (r *Run) allRefused() error {
	var refused uint64
	for _, in := range r.Stats().Inputs {
		refused += fault.Untrusted(in.Faults)
	}
	if refused == 0 {
		return nil
	}
	return fmt.Errorf("--trust has refused all %d packets", refused)
}

// Sign opens the part that signs each packet. A new key carries the signer's run on.
func Sign(r *Run, j *Job) (Hooks, error) {
	signer, err := dcp.NewSigner(j.Keys.Private, j.Feed)
	if err != nil {
		return Hooks{}, err
	}
	inside.Of(signer).Resume(j.noteKey("signer"))
	var key ed25519.PrivateKey
	unsigned := fault.NewLasting(r.Console.Log, "passing on packets without a signature")
	return Hooks{
		Follow: func(j *Job) {
			if key.Equal(j.Keys.Private) {
				return
			}
			key = j.Keys.Private
			_ = signer.SetKey(key) // it was checked as it was read
			if warning := keyfile.Exposure(j.SignPath); warning != "" {
				r.Console.Log.Warn(warning)
			}
			r.Console.Log.Info(fmt.Sprintf("signing with the key %s", idOf(key)))
		},
		Seal: func(packets []dcp.Packet) {
			inside.Of(signer).SignAll(packets, func(err error) { unsigned.Add(1, err.Error) })
		},
		Report: func(s *report.Stream) {
			if private := r.Job().Keys.Private; private != nil { // a change may be removing this part
				s.SignsWith = idOf(private)
			}
		},
		Finish: func() error {
			unsigned.Close()
			if handover.Leaving() {
				inside.Of(signer).Leave(j.noteKey("signer"))
			}
			return nil
		},
	}, nil
}

func idOf(key ed25519.PrivateKey) string { return signature.IDOf(key[ed25519.SeedSize:]).String() }

// RenewCredentials has the endpoints of an open run read their secrets again.
func (r *Run) RenewCredentials() {
	r.receiver.RenewCredentials()
	r.sender.RenewCredentials()
}
