package app

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/dcp/dcp/internal/cli/command"
	"github.com/dcp/dcp/internal/format/signature"
	"github.com/dcp/dcp/internal/keyfile"
	"github.com/dcp/dcp/internal/relay"
	"github.com/dcp/dcp/internal/relay/service"
)

// readKeys reports whether the stream has all the keys that it names.
func (d *draft) readKeys() (complete bool) {
	j := &d.plan.Job
	complete = true
	note := func(key string, index int, err error) {
		if err != nil {
			complete = false
			d.closeForNow(key, fmt.Errorf("%s: %w", d.spell(key, index), err))
		}
	}
	if j.SignPath != "" {
		var err error
		j.Keys.Private, err = keyfile.PrivateKey(j.SignPath)
		note("sign", 0, err)
	}
	for i, path := range j.TrustPaths {
		keys, err := keyfile.PublicKeys(path)
		j.Keys.Trusted = append(j.Keys.Trusted, keys...)
		note("trust", i, err)
	}
	if paths, named := d.given["trust"]; named && len(paths) == 0 {
		d.close("trust", errEmptyTrust)
		return false
	}
	return complete
}

// sharedSigner refuses a job whose packets could be played into another stream's receivers.
func sharedSigner(j relay.Job, others []service.StreamPlan) error {
	for _, other := range others {
		if j.Keys.Private != nil && j.Keys.Private.Equal(other.Job.Keys.Private) && j.Feed == other.Job.Feed {
			return fmt.Errorf("the stream %q signs with the same key and feed name, so either could be played in for the other: give each its own feed", other.Name)
		}
	}
	return nil
}

func makeKey(ctx context.Context, path string) error {
	public, err := keyfile.Generate(path)
	if errors.Is(err, os.ErrExist) {
		return fmt.Errorf("--new-key overwrites nothing: %w", err)
	}
	if err != nil {
		return fmt.Errorf("--new-key: %w", err)
	}
	text := fmt.Sprintf("Made the key %s. Keep %q secret for --sign, and give %q to the receivers for --trust.\n", signature.IDOf(public), path, path+".pub")
	return command.Print(ctx, os.Stdout, text)
}
