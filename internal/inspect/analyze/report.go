package analyze

// A Report is the verdict and its grounds. Its JSON fields are promises, which
// docs/inspecting.md describes.
type Report struct {
	// Verdict is "pass" or "fail", and Reason says why it failed.
	Verdict string `json:"verdict"`
	Reason  string `json:"reason,omitempty"`

	// Start is empty if the input has no times. Seconds and the rates then follow
	// from the frame period, and are zero without one.
	Start            string  `json:"start,omitempty"`
	Seconds          float64 `json:"seconds"`
	PacketsPerSecond float64 `json:"packets_per_second"`
	BitsPerSecond    float64 `json:"bits_per_second"`

	Delivered int64  `json:"delivered"`
	Smallest  int    `json:"smallest_packet"`
	Largest   int    `json:"largest_packet"`
	Lost      int64  `json:"lost"`
	Gaps      Bursts `json:"gaps"`
	Repaired  int64  `json:"repaired"`
	Duplicate int64  `json:"duplicate"`
	Late      int64  `json:"late"`
	Foreign   int64  `json:"foreign"`
	// Fillers and Standby count the delivered frames that have that mark.
	Fillers int64 `json:"fillers"`
	Standby int64 `json:"standby"`

	SeqJumps       int64 `json:"seq_jumps"`
	CounterJumps   int64 `json:"counter_jumps"`
	TimestampJumps int64 `json:"timestamp_jumps"`

	// Streams has the one with most packets first.
	Streams  []Stream   `json:"streams"`
	Inputs   []Link     `json:"inputs"`
	Breaches []Finding  `json:"breaches"`
	Warnings []Finding  `json:"warnings"`
	Timeline []Incident `json:"timeline"`
	// Air is nil for a payload that is not known.
	Air *Air `json:"air,omitempty"`
}

// A Stream is the content under one PFT address pair, as it last was.
type Stream struct {
	Source   *uint16  `json:"saddr,omitempty"`
	Dest     *uint16  `json:"daddr,omitempty"`
	Packets  int64    `json:"packets"`
	Protocol string   `json:"protocol,omitempty"`
	Revision string   `json:"revision,omitempty"`
	Family   string   `json:"family,omitempty"`
	Mode     string   `json:"mode,omitempty"`
	Channel  string   `json:"channel,omitempty"`
	Streams  int      `json:"streams"`
	Ensemble string   `json:"ensemble,omitempty"`
	Services []string `json:"services,omitempty"`
	Period   float64  `json:"period_ms,omitempty"`
	// Counted and Stamped say whether there were counters and timestamps to check.
	Counted bool `json:"has_counter"`
	Stamped bool `json:"has_timestamp"`
	// Lead is how far the timestamps lay ahead of the packets' arrival.
	Lead *Spread `json:"lead_ms,omitempty"`
}

// A Link is the findings on one input.
type Link struct {
	Address       string  `json:"address"`
	Packets       int64   `json:"packets"`
	BarePackets   int64   `json:"bare_packets"`
	Fragments     int64   `json:"fragments"`
	BitsPerSecond float64 `json:"bits_per_second"`
	// Geometries has the most common first.
	Geometries []Geometry `json:"geometries"`
	// Survives is how many fragments every packet can lose, whichever they are.
	Survives int `json:"survives"`
	// Interleave is how many packets' pieces came mixed, at most.
	Interleave int `json:"interleave"`

	// Missing, Duplicates and Bursts count fragments and bare packets.
	Missing       int64  `json:"missing"`
	Duplicates    int64  `json:"duplicates"`
	Bursts        Bursts `json:"bursts"`
	Damaged       int64  `json:"damaged"`
	Unrecoverable int64  `json:"unrecoverable"`
	Unexamined    int64  `json:"unexamined"`
	Worst         *Worst `json:"worst_packet,omitempty"`

	// Interval is the time from packet to packet, whose deviation is the jitter.
	Interval *Spread `json:"interval_ms,omitempty"`
	Stalls   int64   `json:"stalls"`
}

// A Geometry is one way in which packets were cut. Without FEC, only Fragments
// and Packets are set.
type Geometry struct {
	Fragments int   `json:"fcount"`
	Size      int   `json:"plen,omitempty"`
	K         int   `json:"rsk,omitempty"`
	Z         int   `json:"rsz,omitempty"`
	Survives  int   `json:"survives"`
	Packets   int64 `json:"packets"`
}

// Worst is the packet that asked most of the FEC.
type Worst struct {
	Place
	Pseq    uint16 `json:"pseq"`
	Missing int    `json:"missing"`
	// Load is erasures + 2 × errors in its worst codeword, and Reach the most that
	// the code corrects.
	Load  int `json:"load"`
	Reach int `json:"reach"`
}

// Bursts are runs of loss.
type Bursts struct {
	Count   int64        `json:"count"`
	Longest int64        `json:"longest"`
	Lengths []BurstClass `json:"lengths"`
}

// A BurstClass counts the bursts of some lengths.
type BurstClass struct {
	From  int64 `json:"from"`
	To    int64 `json:"to"`
	Count int64 `json:"count"`
}

// A Spread sums up times, in milliseconds.
type Spread struct {
	Mean      float64 `json:"mean"`
	Deviation float64 `json:"deviation"`
	Least     float64 `json:"min"`
	Most      float64 `json:"max"`
}

// A Place is a point in the run.
type Place struct {
	// Packet counts from 0, lost packets included.
	Packet int64 `json:"packet"`
	// Offset is in seconds from the start.
	Offset float64 `json:"offset"`
	Time   string  `json:"time,omitempty"`
}

// A Finding is a rule that was broken. Only a breach has a Clause.
type Finding struct {
	ID     string `json:"id"`
	Clause string `json:"clause,omitempty"`
	Text   string `json:"text"`
	Detail string `json:"detail,omitempty"`
	Count  int64  `json:"count"`
	// Input counts from 1, and is 0 for the delivered stream.
	Input int    `json:"input,omitempty"`
	First *Place `json:"first,omitempty"`
}

// An Incident is events of one kind that lie close together.
type Incident struct {
	Kind   string `json:"kind"`
	Text   string `json:"text"`
	Events int64  `json:"events"`
	// Amount counts lost packets or missing fragments, or else events.
	Amount int64 `json:"amount"`
	// Input counts from 1, and is 0 for the delivered stream.
	Input int   `json:"input,omitempty"`
	First Place `json:"first"`
	Last  Place `json:"last"`

	gravity kind
}
