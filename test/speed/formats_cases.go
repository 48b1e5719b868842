//go:build linux

package main

import "time"

// A conversion is one run of dcp-recv on files. The file in.NAME has the feed in that format.
type conversion struct {
	title, line string
	// check is a line that turns what it has written into out.af, if it has not written that itself.
	check string
	want  expectation
	// only is the one feed that it is for, if it is not for both.
	only string
}

// An expectation is what out.af has to hold.
type expectation int

const (
	samePackets    expectation = iota
	sameProgrammes             // in packets that the job has changed
	firstPacket
	lastPacket
)

func reading(title, input string) conversion {
	return conversion{title: title, line: "-i " + input + " -o out.af"}
}

// writing checks an output by reading it.
func writing(title, scheme, output string) conversion {
	return conversion{title: title, line: "-i in.fio -o " + scheme + output, check: "-i " + scheme + output + " -o out.af"}
}

func copying(title, flags string, want expectation) conversion {
	return conversion{title: title, line: "-i in.fio -o out.af " + flags, want: want}
}

var (
	signing  = conversion{title: "`--sign`", line: "-i in.fio -o out.fio --sign key", check: "-i out.fio --trust key.pub -o out.af?signature=strip"}
	trusting = conversion{title: "`--trust`", line: "-i in.signed.fio --trust key.pub -o out.af?signature=strip"}
)

var conversions = []conversion{
	reading("Copy", "in.fio"),
	writing("A recording out", "", "out.fio"),
	reading("JSON Lines in", "jsonl:in.jsonl"),
	writing("JSON Lines out", "jsonl:", "out.jsonl"),
	reading("PFT in a pcap", "in.pcap"),
	{title: "PFT to a pcap", line: "-i in.fio -o dcp.file.pft:out.pcap?fec=2", check: "-i out.pcap -o out.af"},
	reading("PFT in MPE", "in.ts"),
	reading("PFT in GSE", "in.bbf"),
	{title: "ETI in", line: "-i in.eti -o out.af", want: sameProgrammes, only: "DAB"},
	{title: "ETI out", line: "-i in.fio -o out.eti", check: "-i out.eti -o out.af", want: sameProgrammes, only: "DAB"},
	reading("HDLC in", "in.hdlc?framing=hdlc"),
	writing("HDLC out", "", "out.hdlc?framing=hdlc"),
	reading("Two paths", "in.fio -i in.copy.fio"),
	reading("`--key counter`", "in.fio -i in.copy.fio --key counter"),
	reading("`--compare`", "in.fio -i in.copy.fio --compare"),
	copying("`--tap`", "--tap out.tap.fio", samePackets),
	copying("`--analyze`", "--analyze", samePackets),
	copying("`--dump`", "--dump", samePackets),
	copying("`--dump=tags`", "--dump=tags", samePackets),
	copying("`--dump --json`", "--dump --json", samePackets),
	copying("`--fill`", "--fill 3", samePackets),
	copying("`--grid`", "--grid", sameProgrammes),
	copying("`--restamp`", "--restamp --speed 0", sameProgrammes),
	copying("`--shift`", "--shift 1s", sameProgrammes),
	copying("`--renumber`", "--renumber", samePackets),
	signing,
	trusting,

	{title: "`--count 1` in MPE", line: "-i in.ts -o out.af --count 1", want: firstPacket},
	{title: "`--count 1` in GSE", line: "-i in.bbf -o out.af --count 1", want: firstPacket},
	copying("`--from` the last packet", "--from "+recordingEnd.Format(time.RFC3339), lastPacket),
}

// derived has the line that makes each input that this program does not write itself.
var derived = map[string]string{
	"in.copy.fio":   "-o in.copy.fio",
	"in.signed.fio": "-o in.signed.fio --sign key",
	"in.jsonl":      "-o jsonl:in.jsonl",
	"in.pcap":       "-o dcp.file.pft:in.pcap?fec=2",
	"in.eti":        "-o in.eti",
	"in.hdlc":       "-o in.hdlc?framing=hdlc",
}
