package service

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"net/http"
	"slices"

	"github.com/dcp/dcp/internal/keyfile"
	"github.com/dcp/dcp/internal/monitor/bearer"
	"github.com/dcp/dcp/internal/monitor/control"
	"github.com/dcp/dcp/internal/monitor/incident"
	"github.com/dcp/dcp/internal/monitor/status"
	"github.com/dcp/dcp/internal/relay/settings"
)

// CheckOptions reports settings that do not go together.
func CheckOptions(o settings.Process) error {
	if o.Status == "" && (o.Control != "" || o.StatusCert != "") || o.StatusKey != "" && o.StatusCert == "" {
		return errors.New("--control and --status-cert need --status, and --status-key needs --status-cert")
	}
	return checkSiting(o)
}

// CheckCredentials reads the files of the status server, and reports what is wrong.
func CheckCredentials(o settings.Process) error {
	_, err := readCertificate(o)
	if tokenErr := checkHubToken(o); tokenErr != nil {
		err = errors.Join(fmt.Errorf("--hub-token: %w", tokenErr), err)
	}
	if o.Control == "" {
		return err
	}
	if _, tokenErr := bearer.ReadToken(o.Control); tokenErr != nil {
		return errors.Join(fmt.Errorf("--control: %w", tokenErr), err)
	}
	return err
}

// readCertificate returns nil if the server has no TLS.
func readCertificate(o settings.Process) (*tls.Certificate, error) {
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
	return &pair, nil
}

// checkToken is for the alarm. Each call of the API reads the token for itself.
func (p *process) checkToken() error {
	p.warnOfExposure(p.Control)
	_, err := bearer.ReadToken(p.Control)
	return err
}

func (p *process) warnOfExposure(path string) {
	if warning := keyfile.Exposure(path); warning != "" && !slices.Contains(p.warnedOf, warning) {
		p.warnedOf = append(p.warnedOf, warning)
		p.log.Warn(warning)
	}
}

// serveStatus starts the server, or renews the certificate of the one that runs.
func (p *process) serveStatus() error {
	certificate, err := readCertificate(p.Process)
	if err != nil {
		return err
	}
	p.warnOfExposure(cmp.Or(p.StatusKey, p.StatusCert))
	p.certificate.Store(certificate)
	if p.server != nil {
		return nil
	}
	extras := status.Extras{State: p.State}
	if certificate != nil {
		extras.Certificate = p.certificate.Load
	}
	if p.Control != "" {
		api := http.NewServeMux()
		api.Handle("/api/", p.closedToSites(control.Handler(p.steering, p.Control, p.log)))
		api.Handle(incident.Route, control.Guard(p.Control, p.log, http.HandlerFunc(p.archive.Download)))
		extras.API = api
	}
	p.server, err = status.Serve(p.Status, p.monitor, &p.events, extras)
	if err != nil {
		return err
	}
	p.log.Info("status page at " + p.server.URL())
	return nil
}
