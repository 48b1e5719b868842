package dcp

import (
	"crypto/ed25519"

	"github.com/dcp/dcp/internal/keyfile"
)

// LoadPrivateKey reads the file that --sign takes, for [NewSigner]: an Ed25519 key as --new-key or
// openssl genpkey writes it. No error quotes the file's content.
func LoadPrivateKey(path string) (ed25519.PrivateKey, error) { return keyfile.PrivateKey(path) }

// LoadPublicKeys reads a file that --trust takes, for [Trust]. It may hold several keys.
func LoadPublicKeys(path string) ([]ed25519.PublicKey, error) { return keyfile.PublicKeys(path) }
