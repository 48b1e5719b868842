package service

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"

	"github.com/dcp/dcp/internal/keyfile"
	"github.com/dcp/dcp/internal/monitor/control"
	"github.com/dcp/dcp/internal/monitor/status"
)

// Check reads the files that the options name, and reports what is wrong.
func (o Options) Check() error {
	if o.Status == "" && (o.Control != "" || o.StatusCert != "") || o.StatusKey != "" && o.StatusCert == "" {
		return errors.New("--control and --status-cert need --status, and --status-key needs --status-cert")
	}
	_, err := o.credentials()
	return err
}

func (o Options) credentials() (*tls.Config, error) {
	if o.Control != "" {
		if _, err := control.ReadToken(o.Control); err != nil {
			return nil, fmt.Errorf("--control: %w", err)
		}
	}
	if o.StatusCert == "" {
		return nil, nil
	}
	certificate, certErr := keyfile.Read(o.StatusCert)
	key, keyErr := keyfile.Read(cmp.Or(o.StatusKey, o.StatusCert))
	pair, err := tls.X509KeyPair(certificate, key)
	if certErr == nil && keyErr != nil {
		return nil, fmt.Errorf("--status-key: %w", keyErr)
	}
	if err := cmp.Or(certErr, err); err != nil {
		return nil, fmt.Errorf("--status-cert and --status-key: %w", err)
	}
	return &tls.Config{MinVersion: tls.VersionTLS12, Certificates: []tls.Certificate{pair}}, nil
}

func (p *process) serveStatus(monitor *status.Monitor) (*status.Server, error) {
	secure, err := p.credentials()
	if err != nil {
		return nil, err
	}
	for _, path := range []string{p.Control, cmp.Or(p.StatusKey, p.StatusCert)} {
		if warning := keyfile.Exposure(path); warning != "" {
			p.log.Warn(warning)
		}
	}
	extras := status.Extras{TLS: secure}
	if p.Control != "" {
		extras.API = control.Handler(p.steering, p.Control, p.log)
	}
	return status.Serve(p.Status, monitor, &p.events, extras)
}
