//go:build linux

package main

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"os"
	"time"

	"github.com/dcp/dcp/internal/testenv"
)

// writeSecrets makes key and key.pub for signatures, and for TLS tls.crt, which tls.pem has with its key.
func (dir workshop) writeSecrets() error {
	public, private, err := ed25519.GenerateKey(nil)
	if err != nil {
		return err
	}
	template := &x509.Certificate{NotAfter: time.Now().AddDate(1, 0, 0)}
	encode := func(kind string, der []byte) []byte { return pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}) }
	certificate := encode("CERTIFICATE", testenv.Must(x509.CreateCertificate(rand.Reader, template, template, public, private)))
	key := encode("PRIVATE KEY", testenv.Must(x509.MarshalPKCS8PrivateKey(private)))
	return errors.Join(
		os.WriteFile(dir.path("key"), key, 0o600),
		os.WriteFile(dir.path("key.pub"), encode("PUBLIC KEY", testenv.Must(x509.MarshalPKIXPublicKey(public))), 0o600),
		os.WriteFile(dir.path("tls.crt"), certificate, 0o600),
		os.WriteFile(dir.path("tls.pem"), append(certificate, key...), 0o600),
	)
}
