package fault

import "maps"

// Damage to what carries DCP. docs/carriers.md describes each.
const (
	TSSync       Cause = "ts_sync"
	TSError      Cause = "ts_error"
	TSContinuity Cause = "ts_continuity"
	Scrambled    Cause = "scrambled"
	BadSection   Cause = "bad_section"
	BadBaseband  Cause = "bad_baseband"
	BadGSE       Cause = "bad_gse"
	BadETI       Cause = "bad_eti"
	TCPGap       Cause = "tcp_gap"
	SnapLength   Cause = "snap_length"
	LinkType     Cause = "link_type"
)

func init() {
	maps.Copy(descriptions, map[Cause]string{
		TSSync:       "bytes between transport packets",
		TSError:      "a transport packet that the demodulator could not correct",
		TSContinuity: "a gap in a PID's transport packets",
		Scrambled:    "scrambled data",
		BadSection:   "an MPE section with a wrong CRC or length",
		BadBaseband:  "a damaged or cut baseband frame",
		BadGSE:       "a GSE datagram with a missing or damaged fragment",
		BadETI:       "an ETI frame with a wrong CRC or length",
		TCPGap:       "a gap in a captured TCP stream",
		SnapLength:   "a frame cut by the capture's snap length",
		LinkType:     "a frame of an unknown link type",
	})
}
