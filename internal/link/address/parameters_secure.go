package address

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
)

const (
	// SRTMessage is the size of message that all SRT tools take: seven transport packets.
	SRTMessage = 1316
	// MaxSRTMessage is the most that one message holds.
	MaxSRTMessage = 1456

	maxSRTStreamID = 512
)

// secureSettings are the parameters of TLS and SRT.
type secureSettings struct {
	CertFile, KeyFile, CAFile, PeerFile string

	srtTuning
	Passphrase, PassphraseFile string
	StreamID                   string
}

var (
	onTLS = &scope{"TLS", func(a Address) bool { return a.Name == TLS }}
	onSRT = &scope{"SRT", func(a Address) bool { return a.Name == SRT }}

	srtModes = map[string]bool{"listener": true, "server": true, "caller": false, "client": false}
)

var secureRules = []rule{
	{
		name: "cert", syntax: "FILE", where: onTLS, keepsCase: true, synonyms: []string{"certificate"},
		help: "the certificate of this end",
		read: func(s *settings, v string) error { s.CertFile = v; return nil },
	},
	{
		name: "key", syntax: "FILE", where: onTLS, keepsCase: true,
		help: "its private key, unless that is in the same file",
		read: func(s *settings, v string) error { s.KeyFile = v; return nil },
	},
	{
		name: "ca", syntax: "FILE", where: onTLS, keepsCase: true, synonyms: []string{"cafile", "cacert"},
		help: "accept every peer that these certificates have signed",
		read: func(s *settings, v string) error { s.CAFile = v; return nil },
	},
	{
		name: "peer", syntax: "FILE", where: onTLS, keepsCase: true,
		help: "accept the peers with exactly these certificates",
		read: func(s *settings, v string) error { s.PeerFile = v; return nil },
	},
	{
		name: "mode", syntax: "caller|listener", where: onSRT,
		help: "whether this end calls or listens",
		read: func(s *settings, v string) error { return choose(&s.server, v, srtModes) },
	},
	{
		name: "passphrase", syntax: "TEXT", where: onSRT, keepsCase: true, secret: true, synonyms: []string{"password"},
		help: "encrypt with this secret of 10 to 79 bytes",
		read: func(s *settings, v string) error { s.Passphrase = unescape(v); return CheckPassphrase(s.Passphrase) },
	},
	{
		name: "passphrase-file", syntax: "FILE", where: onSRT, keepsCase: true,
		help: "the same from a file, which other users cannot see",
		read: func(s *settings, v string) error { s.PassphraseFile = v; return nil },
	},
	{
		name: "streamid", syntax: "TEXT", where: onSRT, keepsCase: true,
		help: "the name that a caller sends and a listener demands",
		read: func(s *settings, v string) error { s.StreamID = unescape(v); return nil },
	},
}

// CheckPassphrase reports a length that SRT does not allow, without quoting the text.
func CheckPassphrase(text string) error {
	const shortest, longest = 10, 79
	if len(text) < shortest || len(text) > longest {
		return fmt.Errorf("a passphrase has %d to %d bytes", shortest, longest)
	}
	return nil
}

// isSecure reports whether a parameter that was ignored could leave the link unprotected.
func (a Address) isSecure() bool { return a.Name == TLS || a.Name == SRT }

// srtListens is the default of SRT's own tools: without a host to call, an end listens.
func (a Address) srtListens() bool {
	host, _ := netip.ParseAddr(a.Target)
	return a.Target == "" || host.IsUnspecified()
}

func (a Address) gives(name string) bool {
	return slices.ContainsFunc(a.query, func(p parameter) bool { return p.name == name })
}

func (a Address) checkSecure(input bool) error {
	switch {
	case a.Name == TLS && a.CertFile == "" && (a.Listens(input) || a.KeyFile != ""):
		return errors.New("this end needs a certificate: add cert= and key=")
	case a.Name != SRT:
		return nil
	case a.Passphrase != "" && a.PassphraseFile != "":
		return errors.New("give passphrase or passphrase-file, not both")
	case len(a.StreamID) > maxSRTStreamID:
		return fmt.Errorf("a streamid has at most %d bytes", maxSRTStreamID)
	case a.maxpaklen.Value > MaxSRTMessage:
		return fmt.Errorf("an SRT message holds at most %d bytes, so maxpaklen cannot be more", MaxSRTMessage)
	case a.maxpaklen.Value > a.payloadSize.Or(MaxSRTMessage):
		return errors.New("maxpaklen cannot be more than payloadsize")
	case a.gives("timeout") && a.gives("peeridletimeo"):
		return errors.New("give timeout or peeridletimeo, not both")
	case a.Interface != "" || a.Src.Set && !a.Listens(input):
		return errors.New("SRT cannot choose an interface or a source port; a listener can be given the interface's address as its host")
	default:
		return nil
	}
}
