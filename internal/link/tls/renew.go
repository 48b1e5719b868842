package tls

import (
	"crypto/tls"
	"crypto/x509"
	"maps"
	"time"
)

// An admission is how a connection's peer was let in.
type admission struct {
	host string
	use  x509.ExtKeyUsage
	at   time.Time
}

// admit judges a finished handshake once more, since the files may have been renewed during it.
func (f *credentialFiles) admit(c *tls.Conn, how admission) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	err := f.latest.recheck(c, how)
	if err == nil {
		f.open[c] = how
	}
	return err
}

func (c credentials) recheck(conn *tls.Conn, how admission) error {
	if c.accepted == nil && c.peers == nil {
		return nil
	}
	return c.verifier(how)(conn.ConnectionState())
}

func (f *credentialFiles) forget(c *tls.Conn) {
	f.mu.Lock()
	defer f.mu.Unlock()
	delete(f.open, c)
}

// renew reads the files now, and ends each connection that they would not have admitted. It
// judges as of the handshake, so that a certificate which has since run out ends none.
func (f *credentialFiles) renew() {
	f.mu.Lock()
	f.readAt = time.Time{}
	f.mu.Unlock()
	now := f.current()
	f.mu.Lock()
	open := maps.Clone(f.open)
	f.mu.Unlock()
	for c, how := range open {
		if err := now.recheck(c, how); err != nil {
			f.log.Warn("ending the connection with " + c.RemoteAddr().String() + ": " + err.Error())
			_ = c.NetConn().Close() // its reader or writer finds out
		}
	}
}
