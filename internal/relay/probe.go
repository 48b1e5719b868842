package relay

import (
	"context"
	"errors"
	"runtime"
	"slices"
	"syscall"

	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/pkg/transport"
)

// Probe opens the endpoints that next has and the running job lacks, and closes them again.
// Nothing is sent or written, and no peer is called.
func (j *Job) Probe(next Job) (errs error) {
	written, nextWritten := slices.Concat(j.Outputs, []transport.Address{j.Tap}), slices.Concat(next.Outputs, []transport.Address{next.Tap})
	going := slices.Concat(missing(j.Inputs, next.Inputs), missing(written, nextWritten))
	note := func(a transport.Address, err error) {
		if !holds(going, a) || !inUse(err) && a.Kind() != transport.Serial {
			errs = errors.Join(errs, err)
		}
	}
	for _, a := range missing(next.Inputs, j.Inputs) {
		note(a, next.probeInput(a))
	}
	for _, a := range missing(nextWritten, written) {
		note(a, next.probeOutput(a))
	}
	return errs
}

func (j *Job) probeInput(a transport.Address) error {
	if isPipe(a, true) {
		return nil
	}
	in, err := transport.OpenInput(a, transport.InputOptions{MaxPacket: j.MaxPacket, Network: j.Network})
	if err != nil {
		return err
	}
	return in.Close()
}

func (j *Job) probeOutput(a transport.Address) error {
	if isPipe(a, false) || address.Of(a).Connects() && address.Of(a).ListenPort(false) == 0 {
		return nil
	}
	out, err := transport.OpenOutput(a, transport.OutputOptions{Append: j.LiveInput(), Keep: true, Network: j.Network})
	if err != nil {
		return err
	}
	atOnce, cancel := context.WithCancel(context.Background())
	cancel()
	_ = out.Abandon(atOnce) // it has nothing to lose
	return nil
}

func isPipe(a transport.Address, input bool) bool {
	return address.Of(a).Live(input) && !address.Of(a).IsLink()
}

func inUse(err error) bool {
	const windowsInUse = syscall.Errno(10048)
	return errors.Is(err, syscall.EADDRINUSE) || runtime.GOOS == "windows" && errors.Is(err, windowsInUse)
}
