package tls

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/dcp/dcp/internal/keyfile"
	"github.com/dcp/dcp/internal/link/address"
)

const (
	// rereadAfter is how old the files' content may be at a handshake.
	rereadAfter = time.Second
	// A certificate gets a warning every reminder, from expiryWarning before its end.
	expiryWarning = 30 * 24 * time.Hour
	reminder      = 24 * time.Hour
)

// credentials are what cert=, key=, ca= and peer= held at one moment.
type credentials struct {
	own []tls.Certificate // none or one
	// accepted is nil without ca=, and peers without peer=.
	accepted, peers []*x509.Certificate
}

func readCredentials(a address.Address) (c credentials, err error) {
	if a.CertFile != "" {
		chain, chainErr := keyfile.Read(a.CertFile)
		key, keyErr := keyfile.Read(cmp.Or(a.KeyFile, a.CertFile))
		if chainErr != nil {
			return c, fmt.Errorf("cert=: %w", chainErr)
		}
		if keyErr != nil {
			return c, fmt.Errorf("key=: %w", keyErr)
		}
		own, err := tls.X509KeyPair(chain, key)
		if err != nil {
			return c, fmt.Errorf("cert= and key=: %w", err)
		}
		c.own = []tls.Certificate{own}
	}
	if a.CAFile != "" {
		c.accepted, err = readCertificates(a.CAFile)
	}
	if err != nil {
		return c, fmt.Errorf("ca=: %w", err)
	}
	if a.PeerFile != "" {
		c.peers, err = readCertificates(a.PeerFile)
	}
	if err != nil {
		return c, fmt.Errorf("peer=: %w", err)
	}
	return c, nil
}

func readCertificates(path string) (all []*x509.Certificate, err error) {
	text, err := keyfile.Read(path)
	if err != nil {
		return nil, err
	}
	for block, rest := pem.Decode(text); block != nil; block, rest = pem.Decode(rest) {
		if block.Type != "CERTIFICATE" {
			continue
		}
		certificate, err := x509.ParseCertificate(block.Bytes)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
		all = append(all, certificate)
	}
	if all == nil {
		return nil, fmt.Errorf("%s holds no certificate in PEM form", path)
	}
	return all, nil
}

func (c credentials) serverConfig(how admission) *tls.Config {
	// Without tickets, every connection is checked against the present files.
	config := &tls.Config{MinVersion: tls.VersionTLS13, Certificates: c.own, SessionTicketsDisabled: true}
	if c.accepted != nil || c.peers != nil {
		config.ClientAuth = tls.RequireAnyClientCert
		config.VerifyConnection = c.verifier(how)
	}
	return config
}

func (c credentials) clientConfig(how admission) *tls.Config {
	config := &tls.Config{MinVersion: tls.VersionTLS13, Certificates: c.own, ServerName: how.host}
	if c.accepted != nil || c.peers != nil {
		config.InsecureSkipVerify = true // the next line verifies in its place
		config.VerifyConnection = c.verifier(how)
	}
	return config
}

// verifier accepts a certificate that ca= has issued for the host. One that is itself in
// ca= or peer= has been named exactly, so it needs neither the host's name nor a stated use.
func (c credentials) verifier(how admission) func(tls.ConnectionState) error {
	return func(state tls.ConnectionState) error {
		if len(state.PeerCertificates) == 0 {
			return errors.New("the peer has shown no certificate")
		}
		peer := state.PeerCertificates[0]
		options := x509.VerifyOptions{
			Roots: poolOf(c.accepted), Intermediates: poolOf(state.PeerCertificates[1:]),
			DNSName: how.host, KeyUsages: []x509.ExtKeyUsage{how.use},
		}
		parameter := "ca="
		switch {
		case slices.ContainsFunc(c.peers, peer.Equal):
			parameter = "peer="
			fallthrough
		case slices.ContainsFunc(c.accepted, peer.Equal):
			options = x509.VerifyOptions{Roots: poolOf(state.PeerCertificates[:1]), KeyUsages: []x509.ExtKeyUsage{x509.ExtKeyUsageAny}}
		case c.accepted == nil:
			return fmt.Errorf("peer= does not hold the peer's certificate %q", peer.Subject.CommonName)
		}
		options.CurrentTime = how.at
		if _, err := peer.Verify(options); err != nil {
			return fmt.Errorf("%s does not accept the peer's certificate: %w", parameter, err)
		}
		return nil
	}
}

func poolOf(certificates []*x509.Certificate) *x509.CertPool {
	pool := x509.NewCertPool()
	for _, certificate := range certificates {
		pool.AddCert(certificate)
	}
	return pool
}

// credentialFiles follow the files of an open endpoint as they are renewed.
type credentialFiles struct {
	address address.Address
	log     *slog.Logger

	mu       sync.Mutex
	latest   credentials
	readAt   time.Time
	trouble  string // of the last reading
	reminder *time.Timer
	closed   bool
	open     map[*tls.Conn]admission
}

func openCredentials(a address.Address, log *slog.Logger) (*credentialFiles, error) {
	first, err := readCredentials(a)
	if err != nil {
		return nil, err
	}
	if warning := keyfile.Exposure(cmp.Or(a.KeyFile, a.CertFile)); warning != "" {
		log.Warn(warning)
	}
	f := &credentialFiles{address: a, log: log, latest: first, readAt: time.Now(), open: map[*tls.Conn]admission{}}
	f.remind()
	return f, nil
}

// current keeps the last good content, since a renewal may be half written.
func (f *credentialFiles) current() credentials {
	f.mu.Lock()
	defer f.mu.Unlock()
	if time.Since(f.readAt) < rereadAfter {
		return f.latest
	}
	renewed, err := readCredentials(f.address)
	f.readAt = time.Now()
	switch {
	case err == nil:
		f.latest, f.trouble = renewed, ""
	case err.Error() != f.trouble:
		f.trouble = err.Error()
		f.log.Warn("keeping the certificates that were read before: " + f.trouble)
	}
	return f.latest
}

// remind warns of certificates that end soon, now and then daily.
func (f *credentialFiles) remind() {
	c := f.current()
	for _, own := range c.own {
		f.warnOfExpiry("cert=", own.Leaf)
	}
	// A renewal may stand beside the certificate that it replaces.
	for parameter, all := range map[string][]*x509.Certificate{"ca=": c.accepted, "peer=": c.peers} {
		for _, accepted := range all {
			renewed := slices.ContainsFunc(all, func(other *x509.Certificate) bool {
				return other.NotAfter.After(accepted.NotAfter) && other.Subject.String() == accepted.Subject.String()
			})
			if !renewed {
				f.warnOfExpiry(parameter, accepted)
			}
		}
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if !f.closed {
		f.reminder = time.AfterFunc(reminder, f.remind)
	}
}

func (f *credentialFiles) warnOfExpiry(parameter string, certificate *x509.Certificate) {
	if time.Until(certificate.NotAfter) < expiryWarning {
		f.log.Warn(fmt.Sprintf("the certificate %q in %s is valid only until %s: renew it", certificate.Subject.CommonName, parameter, certificate.NotAfter.Format(time.DateOnly)))
	}
}

func (f *credentialFiles) close() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.closed = true
	f.reminder.Stop()
}
