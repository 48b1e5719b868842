package alarm

import (
	"fmt"

	"github.com/dcp/dcp/internal/monitor/report"
)

func (b *Board) judgeGrid(s report.Stream) {
	g := s.Grid
	// A programme that came and went between two reports has been on air too.
	_, played := b.trackCount(standby, "", s.Packets.Standby)
	b.judge(standby, "", g.OnStandby || played > 0, func() string { return "the standby programme is on air, since no input has supplied the frames" })
	b.judge(standbyMismatch, "", g.Mismatch != "", func() string { return "a modulator may restart at a change: " + g.Mismatch })
	_, passed := b.trackCount(unplaced, "", g.Unplaced)
	b.judge(unplaced, "", passed > 0, func() string {
		return fmt.Sprintf("packets are passed on off the grid, since they are not MDI or EDI with absolute timestamps (%d so far)", g.Unplaced)
	})
	_, invalidated := b.trackCount(brokenSignature, "", g.Invalidated)
	b.judge(brokenSignature, "", invalidated > 0 && g.BreaksSignatures, func() string {
		return "--grid rewrites signed frames, which --trust will refuse: add --sign, or signature=strip to every output"
	})
	c, _ := b.trackCount(slotJumps, "", g.Jumps)
	b.judgeWithHysteresis(slotJumps, "", b.now.Sub(c.grew[flapsToRaise-1]) < flapWindow, b.now.Sub(c.grew[0]) >= flapWindow, func() string {
		return fmt.Sprintf("a source's timestamps keep jumping between slots of the grid (%d times so far)", g.Jumps)
	})
}
