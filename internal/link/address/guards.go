package address

import (
	"errors"
	"regexp"
	"slices"
	"strings"

	"github.com/dcp/dcp/internal/text/spelling"
)

// guards are the parameters that keep others out. Where one would be idle it is an
// error, since its user believes the link to be closed.
var guards = []string{"allow", "source", "senders", "cert", "key", "ca", "peer", "passphrase", "passphrase-file", "pbkeylen", "streamid"}

// checkGuards refuses a guard that this end of the link would never apply.
func (a Address) checkGuards(input bool) error {
	plainUDPOutput := a.Datagrams && !input && !a.BySubscription(input)
	switch {
	case a.Allow != nil && a.isConnection() && !a.Listens(input):
		return errors.New("allow= is for the end that listens, but this one calls")
	case a.Allow != nil && plainUDPOutput && !a.Resend.Value:
		return errors.New("allow= on a UDP output is for end=server or resend=1; without them nobody calls")
	case a.Sources != nil && plainUDPOutput:
		return errors.New("source= is for an input; interface= chooses where an output sends from")
	case a.KeyLength.Value != 0 && a.Passphrase == "" && a.PassphraseFile == "":
		return errors.New("pbkeylen= encrypts nothing without passphrase= or passphrase-file=")
	default:
		return nil
	}
}

// CheckSenders refuses an input that looks closed but takes anyone's stream. It is for a
// receiver that checks no signatures.
func (a Address) CheckSenders() error {
	if a.Name == TLS && a.Listens(AsInput) && a.CAFile == "" && a.PeerFile == "" && a.Allow == nil {
		return a.wrap(errors.New("anyone could send to this TLS input: add peer=, ca=, allow= or --trust, or say so with allow=any"))
	}
	return nil
}

var (
	errMisplaced = errors.New("a parameter is out of place: write ADDRESS?name=value&name=value")
	// assignment matches name= at the start of a text, or behind any sign.
	assignment = regexp.MustCompile(`(^|[^\pL\pN])([\pL\pN]+)\s*(?:=|%3[dD])`)
	// swallowable are the guards that free text, such as a stream ID, has no use for.
	swallowable = []string{"allow", "ca", "peer"}
)

// checkNoParameterIn catches a wrong separator. That would leave a guard open, and make a
// secret part of a path or a value, which are printed.
func checkNoParameterIn(text string, names []string) error {
	for _, match := range assignment.FindAllStringSubmatch(text, -1) {
		sign, word := match[1], strings.ToLower(match[2])
		_, isSecret := spelling.Nearest(word, []string{"passphrase"})
		separated := strings.ContainsAny(sign, "?&;, ")
		if isSecret || strings.HasSuffix(word, "passphrase") || separated && slices.Contains(names, word) {
			return errMisplaced
		}
	}
	return nil
}
