// Package tls puts TLS 1.3 on the connections of package tcp.
package tls

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"syscall"
	"time"

	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/internal/link/endpoint"
	"github.com/dcp/dcp/internal/link/sock"
	"github.com/dcp/dcp/internal/link/stream"
	"github.com/dcp/dcp/internal/link/tcp"
)

// handshakeTimeout allows for a few retransmissions on a satellite link.
const handshakeTimeout = 5 * time.Second

// Check reads the files that an address names.
func Check(a address.Address) error {
	_, err := readCredentials(a)
	return err
}

// OpenInput opens a TLS input.
func OpenInput(in *endpoint.InputEnv) (endpoint.Source, error) {
	files, err := openCredentials(in.Address, in.Log)
	if err != nil {
		return nil, err
	}
	link, err := tcp.InputLink(in)
	if err != nil {
		files.close()
		return nil, err
	}
	return source{stream.OpenInput(in, secure(link, files, in.Log, &in.Health)), files}, nil
}

// OpenOutput opens a TLS output.
func OpenOutput(out *endpoint.OutputEnv) (endpoint.Destination, error) {
	files, err := openCredentials(out.Address, out.Log)
	if err != nil {
		return nil, err
	}
	link, err := tcp.OutputLink(out)
	if err != nil {
		files.close()
		return nil, err
	}
	return destination{stream.OpenOutput(out, secure(link, files, out.Log, &out.Health)), files}, nil
}

type source struct {
	endpoint.Source
	files *credentialFiles
}

func (s source) Abilities() endpoint.InputAbilities {
	abilities := s.Source.Abilities()
	abilities.Renew = s.files.renew
	return abilities
}

func (s source) Close() error {
	s.files.close()
	return s.Source.Close()
}

type destination struct {
	endpoint.Destination
	files *credentialFiles
}

func (d destination) Abilities() endpoint.OutputAbilities {
	abilities := d.Destination.Abilities()
	abilities.Renew = d.files.renew
	return abilities
}

func (d destination) Finish(ctx context.Context) error {
	d.files.close()
	return d.Destination.Finish(ctx)
}

// secure returns a link whose connections have finished their handshakes.
func secure(plain stream.Link, files *credentialFiles, log *slog.Logger, health *endpoint.Monitor) stream.Link {
	shake := func(ctx context.Context, raw net.Conn) (net.Conn, error) {
		plain.SetUp(raw)
		direct := sock.Direct(raw)
		how := admission{files.address.Target, x509.ExtKeyUsageServerAuth, time.Now()}
		secured := tls.Client(direct, files.current().clientConfig(how))
		if plain.Listener != nil {
			how.host, how.use = "", x509.ExtKeyUsageClientAuth
			secured = tls.Server(direct, files.current().serverConfig(how))
		}
		ctx, cancel := context.WithTimeout(ctx, handshakeTimeout)
		defer cancel()
		err := secured.HandshakeContext(ctx)
		if errors.Is(err, context.DeadlineExceeded) {
			err = fmt.Errorf("no end to the handshake in %v; does the peer speak TLS?", handshakeTimeout)
		}
		if err == nil {
			err = files.admit(secured, how)
		}
		if err != nil {
			_ = raw.Close() // the handshake's error says more
			return nil, fmt.Errorf("TLS with %s: %w", raw.RemoteAddr(), err)
		}
		return conn{secured, files}, nil
	}
	if plain.Listener != nil {
		return stream.Link{Listener: newListener(plain.Listener, files.address, shake, log, health)}
	}
	return stream.Link{Dial: func(ctx context.Context) (net.Conn, error) {
		raw, err := plain.Dial(ctx)
		if err != nil {
			return nil, err
		}
		return shake(ctx, raw)
	}}
}

// A conn lets package stream see the kernel's queue and set its timeouts.
type conn struct {
	*tls.Conn
	files *credentialFiles
}

// Close sends no goodbye, for which a peer that has stopped reading would make it wait.
// An orderly end has sent that with CloseWrite.
func (c conn) Close() error {
	c.files.forget(c.Conn)
	return c.NetConn().Close()
}

func (c conn) SyscallConn() (syscall.RawConn, error) {
	system, ok := c.NetConn().(syscall.Conn)
	if !ok {
		return nil, errors.ErrUnsupported
	}
	return system.SyscallConn()
}
