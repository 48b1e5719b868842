package analyze

import (
	"slices"

	"github.com/dcp/dcp/pkg/air"
)

func dcpRule(id, clause, text string) *air.Rule {
	return &air.Rule{Flaw: id, Clause: "TS 102 821 " + clause, Text: text}
}

// The rules of the AF and PFT layers. docs/inspecting.md lists them.
var (
	ruleSeq       = dcpRule("seq_constant", "6.1", "SEQ does not count packets")
	ruleSenders   = dcpRule("two_senders", "6.1", "two senders' packets are mixed in one stream")
	ruleCRCField  = dcpRule("crc_field", "6.1", "the CRC field is not zero although CF is 0")
	ruleRevision  = dcpRule("af_revision", "6.2", "the AF revision is not 1.x")
	ruleHeader    = dcpRule("pft_header", "7.1", "a PFT header has a good CRC but impossible values")
	rulePseq      = dcpRule("pseq_step", "7.1", "Pseq does not go up by one for each packet")
	ruleFillCount = dcpRule("rsz", "7.2", "RSk and RSz do not fit the length of the packet")
	ruleParity    = dcpRule("parity", "7.3.1", "the Reed-Solomon parity is wrong")
	ruleFill      = dcpRule("fill", "7.3.1", "the last chunk is filled up with other bytes than zeros")
	ruleMixed     = dcpRule("mixed_headers", "7.3.2", "the fragments of a packet differ in RSk, RSz or size")
	ruleDatagram  = dcpRule("several_units", "B.1", "a datagram holds more than one packet or fragment")
	ruleRecord    = dcpRule("several_in_record", "B.3.1.1", "a record holds more than one packet or fragment")

	ruleMinor = &air.Rule{Flaw: "af_minor", Text: "the AF revision is later than 1.0"}
)

// A tally counts the offences against one rule, and keeps the first.
type tally struct {
	rule   *air.Rule
	count  int64
	first  place
	detail string
}

// tallies has at most one for each rule.
type tallies []*tally

func (ts tallies) of(rule *air.Rule) *tally {
	if i := slices.IndexFunc(ts, func(t *tally) bool { return t.rule == rule }); i >= 0 {
		return ts[i]
	}
	return nil
}

// add calls detail, if there is one, only for the first offence.
func (ts *tallies) add(rule *air.Rule, at place, detail func() string) {
	t := ts.of(rule)
	if t == nil {
		t = &tally{rule: rule, first: at}
		*ts = append(*ts, t)
		if detail != nil {
			t.detail = detail()
		}
	}
	t.count++
}
