//go:build !unix

package handover

import (
	"context"
	"errors"
	"os"
	"syscall"
)

var errNeedsUnix = errors.New("only on Unix can another program take over on air: stop this one, and start it again")

// Notify does nothing, since there is no SIGUSR2.
func Notify(chan<- os.Signal) {}

// A Successor is never made here.
type Successor struct{ Path string }

// Prepare refuses.
func Prepare(context.Context) (*Successor, error) { return nil, errNeedsUnix }

// CheckUnchanged refuses.
func (*Successor) CheckUnchanged() error { return errNeedsUnix }

// Dismiss does nothing.
func (*Successor) Dismiss() {}

// Become refuses.
func (*Successor) Become() error { return errNeedsUnix }

// Arrive finds nothing.
func Arrive() (tookOver bool, err error) { return false, nil }

func duplicate(syscall.Conn) (int, error) { return 0, errNeedsUnix }
