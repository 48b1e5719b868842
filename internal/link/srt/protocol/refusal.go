package protocol

import "fmt"

// A Refusal is why a handshake has failed. Its value is the code on the wire.
type Refusal uint32

// The refusals that a listener's owner may give.
const (
	RefusedPeer Refusal = 1002
	RefusedBusy Refusal = 1005
)

const (
	firstRefusal      Refusal = 1000
	refusedMalformed  Refusal = 1004
	refusedClosing    Refusal = 1007
	refusedVersion    Refusal = 1008
	refusedRendezvous Refusal = 1009
	refusedPassphrase Refusal = 1010
	refusedUnsecured  Refusal = 1011
	refusedStreamMode Refusal = 1012
	refusedFileMode   Refusal = 1013
	refusedFilter     Refusal = 1014
	refusedGroup      Refusal = 1015
	refusedCipher     Refusal = 1017
	// Servers give this plus a status as in HTTP.
	firstServerRefusal Refusal = 2000
	lastRefusal        Refusal = 1<<31 - 1
)

var refusalTexts = map[Refusal]string{
	RefusedPeer:       "the listener refuses this caller or its streamid",
	RefusedBusy:       "the listener has too many callers",
	refusedMalformed:  "the handshake is malformed",
	refusedClosing:    "the listener is closing",
	refusedVersion:    "one end speaks an SRT older than 1.3",
	refusedRendezvous: "one end has mode=rendezvous, where one must call and the other listen",
	refusedPassphrase: "the passphrase differs between the two ends (dcp decodes escapes such as %26 in it, but srt-live-transmit does not)",
	refusedUnsecured:  "only one of the two ends has a passphrase",
	refusedStreamMode: "both ends need transtype=live",
	refusedFileMode:   "both ends need transtype=live",
	refusedFilter:     "dcp has no packetfilter=",
	refusedGroup:      "dcp has no connection bonding",
	refusedCipher:     "both ends must encrypt with AES-CTR (cryptomode=1)",
}

func (r Refusal) Error() string {
	text, known := refusalTexts[r]
	switch {
	case known:
		return text
	case r >= firstServerRefusal:
		return fmt.Sprintf("the listener refuses this caller or its streamid, with code %d", r-firstRefusal)
	default:
		return fmt.Sprintf("the listener refuses the call, with code %d", uint32(r))
	}
}
