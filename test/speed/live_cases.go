//go:build linux

package main

// A liveCase is a job between a multiplexer and a modulator, which this program plays.
type liveCase struct {
	title string
	from  source
	to    sink
	// commands are lines whose CPU time adds up. IN, LINK and OUT stand for ports on loopback, and
	// OWN for a path. FEED is the title of the feed.
	commands []string
}

const (
	udpIn  = "dcp-recv -i udp://127.0.0.1:IN "
	tcpIn  = "dcp-recv -i tcp://127.0.0.1:IN "
	pftOut = "-o dcp.udp.pft://127.0.0.1:OUT?fec=2"
	tcpOut = "-o tcp://127.0.0.1:OUT"
	// timed releases a frame half a second after it came.
	timed = "--release -500ms "
)

func relayWith(title, flags string) liveCase {
	return liveCase{title, bursts, datagrams, []string{udpIn + flags + " " + pftOut}}
}

// bothEnds is a link between two commands.
func bothEnds(title, sender, receiver string) liveCase {
	return liveCase{title, bursts, datagrams, []string{"dcp-recv " + receiver + " " + pftOut, "dcp-send -i udp://127.0.0.1:IN " + sender}}
}

var liveCases = []liveCase{
	relayWith("PFT to PFT", ""),
	{"Repairing each packet", thinned, datagrams, []string{udpIn + pftOut}},
	{"Spread fragments in", spread, datagrams, []string{udpIn + pftOut}},
	{"`spread=95%`", bursts, datagrams, []string{udpIn + pftOut + "&spread=95%"}},
	{"TCP to TCP", connection, client, []string{tcpIn + tcpOut}},
	{"Two paths", twoPaths, datagrams, []string{udpIn + "-i udp://127.0.0.1:LINK " + pftOut}},
	{"`--switch`", twoPaths, datagrams, []string{udpIn + "-i udp://127.0.0.1:LINK --switch " + pftOut}},
	relayWith("`--release`", timed),
	relayWith("`--delay`", "--delay 500ms"),
	relayWith("`--grid`", timed+"--grid"),
	relayWith("`--standby`, ready", timed+"--grid --hold 1s --standby standby.FEED.fio"),
	{"`--standby`, on air", silence, datagrams, []string{udpIn + timed + "--grid --standby standby.FEED.fio " + pftOut}},
	{"`--fill`, one in ten", gaps, datagrams, []string{udpIn + timed + "--fill 3 " + pftOut}},
	relayWith("`--shift` and `--renumber`", "--shift 1s --renumber"),
	relayWith("`--sign`", "--sign key"),
	relayWith("`--tap`", "--tap OWN.fio"),
	relayWith("A recording", "-o OWN.fio?rotate=1h"),
	relayWith("`--dump=tags`", "--dump=tags"),
	relayWith("`--status`", "--status LINK"),
	relayWith("The air log", "--state OWN"),
	relayWith("`--incidents`", "--incidents OWN"),
	bothEnds("Both ends of UDP", "-o dcp.udp.pft://127.0.0.1:LINK?fec=2", "-i udp://127.0.0.1:LINK"),
	bothEnds("Both ends with `--sign` and `--trust`", "--sign key -o dcp.udp.pft://127.0.0.1:LINK?fec=2", "--trust key.pub -i udp://127.0.0.1:LINK"),
	bothEnds("Both ends with `resend=1`", "-o dcp.udp.pft://127.0.0.1:LINK?fec=2&resend=1", "-i udp://127.0.0.1:LINK?resend=1"),
	bothEnds("Both ends of TCP", "-o tcp://127.0.0.1:LINK", "-i tcp://127.0.0.1:LINK"),
	bothEnds("Both ends of HDLC on TCP", "-o tcp://127.0.0.1:LINK?framing=hdlc", "-i tcp://127.0.0.1:LINK?framing=hdlc"),
	bothEnds("Both ends of TLS", "-o tls://127.0.0.1:LINK?cert=tls.pem", "-i tls://127.0.0.1:LINK?peer=tls.crt"),
	bothEnds("Both ends of SRT", "-o srt://127.0.0.1:LINK?passphrase=0123456789", "-i srt://:LINK?passphrase=0123456789"),
}

// A contest is a job that digris does too, for DAB.
type contest struct {
	liveCase
	theirs string
}

const udpConverter = "digris-edi-udp-converter -b 127.0.0.1 -p IN -T OUT"

var contests = []contest{
	{
		liveCase{"TCP to timed and spread PFT", connection, datagrams, []string{tcpIn + timed + pftOut + "&spread=95%"}},
		"digris-edi-tcp-converter -c 127.0.0.1:IN -w -500 -f 2 -i 95 -d 127.0.0.1 -p OUT",
	},
	{liveCase{"Spread PFT to TCP", spread, client, []string{udpIn + tcpOut}}, udpConverter},
	{liveCase{"PFT in bursts to TCP", bursts, client, []string{udpIn + tcpOut}}, udpConverter},
}
