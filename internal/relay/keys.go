package relay

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"slices"

	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/internal/format/signature"
	"github.com/dcp/dcp/internal/keyfile"
	"github.com/dcp/dcp/pkg/dcp"
)

// Keys are what a job signs with and trusts, as read from their files.
type Keys struct {
	SignPath   string
	TrustPaths []string
	// Private is nil unless the job signs, and Trust has no keys unless it checks.
	Private ed25519.PrivateKey
	Trust   dcp.Trust
}

// Equal reports whether both have the same keys.
func (k Keys) Equal(other Keys) bool {
	samePublic := func(a, b ed25519.PublicKey) bool { return a.Equal(b) }
	return k.Private.Equal(other.Private) && slices.EqualFunc(k.Trust.Keys, other.Trust.Keys, samePublic)
}

// CanBecome reports whether a run can change to the other keys as it goes.
func (k Keys) CanBecome(other Keys) bool {
	return (k.Private == nil) == (other.Private == nil) && (k.trust() == nil) == (other.trust() == nil)
}

func (k Keys) trust() *dcp.Trust {
	if len(k.Trust.Keys) == 0 {
		return nil
	}
	return &k.Trust
}

// ChangeKeys gives an open run other keys, and loses no packet.
func (r *Run) ChangeKeys(k Keys) (err error) {
	if k.Private != nil && !k.Private.Equal(r.signingWith) {
		r.announceKey(k)
		err = r.signer.SetKey(k.Private)
	}
	if k.trust() != nil {
		err = errors.Join(err, r.receiver.SetTrust(k.Trust))
	}
	return err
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

func (r *Run) announceKey(k Keys) {
	r.signingWith = k.Private
	if warning := keyfile.Exposure(k.SignPath); warning != "" {
		r.Console.Log.Warn(warning)
	}
	r.Console.Log.Info(fmt.Sprintf("signing with the key %s", signature.IDOf(k.Private[ed25519.SeedSize:])))
}

// SignStep signs each packet with the job's private key.
func SignStep(r *Run, next Source) (_ Source, err error) {
	r.signer, err = dcp.NewSigner(r.Keys.Private, r.Keys.Trust.Feed)
	if err != nil {
		return nil, err
	}
	r.announceKey(r.Keys)
	unsigned := fault.NewLasting(r.Console.Log, "passing on packets without a signature")
	r.Observe(Observer{Finish: func() error { unsigned.Close(); return nil }})
	return func(ctx context.Context) (dcp.Packet, error) {
		packet, err := next(ctx)
		if err != nil {
			return packet, err
		}
		signed, signErr := r.signer.Sign(packet)
		if signErr == nil {
			return signed, nil
		}
		unsigned.Add(1, signErr.Error)
		return packet, nil
	}, nil
}
