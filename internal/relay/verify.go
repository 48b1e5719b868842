package relay

import "github.com/urfave/cli/v2"

// verification is the flag that checks test packets.
type verification struct{}

func (o *verification) flags() []cli.Flag { return nil }

func (r *run) openVerification() error { return nil }
