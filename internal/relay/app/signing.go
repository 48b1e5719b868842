package app

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/dcp/dcp/internal/cli/command"
	"github.com/dcp/dcp/internal/format/signature"
	"github.com/dcp/dcp/internal/keyfile"
	"github.com/dcp/dcp/internal/relay"
	"github.com/dcp/dcp/internal/relay/observe"
	"github.com/dcp/dcp/internal/relay/service"
)

// signing is the flags for signed feeds. The files are read as the flags are, so that a
// mistake shows at once, with its line in a config file.
type signing struct{ keys relay.Keys }

func (o *signing) Flags() []cli.Flag {
	k := &o.keys
	return []cli.Flag{
		command.Flag("sign", "sign each packet with the Ed25519 private key in `FILE`", &k.Private, func(path string) (ed25519.PrivateKey, error) {
			k.SignPath = path
			return keyfile.PrivateKey(path)
		}),
		command.ListFlag("trust", "", "deliver only what one of the public keys in `FILE` has signed", &k.TrustPaths, func(path string) (string, error) {
			keys, err := keyfile.PublicKeys(path)
			k.Trust.Keys = append(k.Trust.Keys, keys...)
			return path, err
		}),
		command.Flag("feed", "the `NAME` that --sign and --trust must agree on (default: none)", &k.Trust.Feed, parseFeedName),
		command.Flag("max-age", "refuse a live packet that was signed more than `DURATION` from the clock, or off (default: 60s)", &k.Trust.MaxAge, parseMaxAge),
	}
}

func parseFeedName(text string) (string, error) {
	name := strings.TrimSpace(text)
	if len(name) > signature.MaxFeedName {
		return "", fmt.Errorf("a name has at most %d bytes", signature.MaxFeedName)
	}
	return name, nil
}

func parseMaxAge(text string) (time.Duration, error) {
	const never = -1
	if word := strings.ToLower(strings.TrimSpace(text)); word == "off" || word == "0" {
		return never, nil
	}
	return command.Duration(time.Millisecond, 365*24*time.Hour)(text)
}

func (o *signing) Apply(j *relay.Job) {
	j.Keys = o.keys
	if o.keys.Private != nil {
		j.Steps[relay.Sign] = relay.SignStep
	}
	if o.keys.Trust.Keys != nil {
		j.Observers = append(j.Observers, observe.Signers)
	}
}

func (o *signing) Check(relay.Job) error {
	switch k := o.keys; {
	case k.Trust.Feed != "" && k.Private == nil && k.Trust.Keys == nil:
		return command.Usage("--feed needs --sign or --trust")
	case k.Trust.MaxAge != 0 && k.Trust.Keys == nil:
		return command.Usage("--max-age needs --trust")
	default:
		return nil
	}
}

// sharedSigner refuses a job whose packets could be played into another stream's receivers.
func sharedSigner(j relay.Job, others []service.StreamPlan) error {
	for _, other := range others {
		theirs := other.Job.Keys
		if j.Keys.Private != nil && j.Keys.Private.Equal(theirs.Private) && j.Keys.Trust.Feed == theirs.Trust.Feed {
			return fmt.Errorf("the stream %q signs with the same key and feed name, so either could be played in for the other: give each its own feed", other.Name)
		}
	}
	return nil
}

func makeKey(c *cli.Context, path string) error {
	public, err := keyfile.Generate(path)
	if errors.Is(err, os.ErrExist) {
		return fmt.Errorf("--new-key overwrites nothing: %w", err)
	}
	if err != nil {
		return fmt.Errorf("--new-key: %w", err)
	}
	text := fmt.Sprintf("Made the key %s. Keep %q secret for --sign, and give %q to the receivers for --trust.\n", signature.IDOf(public), path, path+".pub")
	return command.Print(c.Context, os.Stdout, text)
}
