package command

import "github.com/urfave/cli/v2"

// A BareFlag shows in the help without a value, since one must follow an equals sign.
type BareFlag struct{ *cli.GenericFlag }

// TakesValue is for the help.
func (f BareFlag) TakesValue() bool { return false }

func (f BareFlag) String() string { return cli.FlagStringer(f) }
