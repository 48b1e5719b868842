package dcp

import (
	"github.com/dcp/dcp/internal/inside"
	"github.com/dcp/dcp/internal/text/setting"
)

// This file has what only the module's own packages reach; see package inside.

type (
	innerConfig   = inside.Part[commandConfig]
	innerReceiver = inside.Part[hosted]
	innerSigner   = inside.Part[hostedSigner]
)

// A commandConfig has the settings that only the commands have. A Sender goes only by Owner.
type commandConfig struct {
	// Owner tells this stream from the others of its process, when another program takes that over.
	Owner string
	// Succeeds has a live Receiver carry on where one of the same Owner has handed over.
	Succeeds bool
	// Names has errors, log lines and [Receiver.Diagnose] speak of flags, such as --wait for Wait.
	Names setting.Names
	// PaceUnits paces each fragment of a file before [ReceiverConfig.Tap] sees it, rather
	// than each packet as it is received.
	PaceUnits bool
}

// hosted is a Receiver as it is to a command, which reloads its settings and upgrades on air.
type hosted struct{ *Receiver }

// hostedSigner is the like for a Signer.
type hostedSigner struct{ *Signer }
