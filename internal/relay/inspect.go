package relay

import "github.com/urfave/cli/v2"

// inspection is the flags that look into the stream.
type inspection struct{}

func (o *inspection) flags() []cli.Flag { return nil }

func (j Job) checkInspection() error { return nil }

func (r *run) openInspection() error { return nil }
