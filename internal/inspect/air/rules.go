package air

// A Rule is something that a transmitter or its listeners need of a feed.
type Rule struct {
	// Number and ID are keys in the report. A rule for DAB has the number of its
	// like for DRM.
	Number int
	ID     string
	// Grade is the verdict on a feed that breaks it.
	Grade Verdict
	// Text says what is wrong.
	Text string
}

// A Verdict says whether a transmitter can use a feed.
type Verdict string

// The verdicts. RSCI reports on a broadcast instead of feeding one, and gets Reception.
const (
	Fit       Verdict = "fit"
	Warning   Verdict = "warning"
	Unfit     Verdict = "unfit"
	Reception Verdict = "reception"
)

// docs/inspecting.md lists the rules.
var (
	ruleItems        = &Rule{1, "items", Unfit, "an item is missing or malformed"}
	ruleCounter      = &Rule{2, "counter", Unfit, "the frame counter does not rise by one"}
	ruleFACCRC       = &Rule{3, "fac_crc", Unfit, "the FAC has a bad CRC"}
	ruleChannel      = &Rule{4, "channel", Unfit, "the standard has no such channel"}
	ruleIdentity     = &Rule{5, "identity", Unfit, "the frames of the super frame are out of order"}
	ruleSDCPlace     = &Rule{6, "sdc_place", Unfit, "the SDC is not in exactly the first frame of each super frame"}
	ruleSDCSize      = &Rule{7, "sdc_size", Unfit, "the SDC's size does not fit the channel"}
	ruleSDCCRC       = &Rule{8, "sdc_crc", Unfit, "the SDC has a bad CRC"}
	ruleEntity       = &Rule{9, "sdc_entity", Unfit, "an SDC entity runs past the data field"}
	ruleSDCMultiplex = &Rule{10, "sdc_multiplex", Unfit, "the SDC describes other streams than sdci"}
	ruleService      = &Rule{11, "service", Unfit, "the SDC does not say where a service is"}
	ruleStreamSize   = &Rule{12, "stream_size", Unfit, "a stream is not as long as sdci says"}
	ruleCapacity     = &Rule{13, "capacity", Unfit, "the streams do not fit the channel"}
	ruleChangePlace  = &Rule{14, "change_place", Unfit, "the configuration changes within a super frame"}
	ruleAnnouncement = &Rule{15, "change_announced", Warning, "a change is not properly announced"}
	ruleStamped      = &Rule{16, "stamp_missing", Unfit, "only some frames have a valid timestamp"}
	ruleStampStep    = &Rule{17, "stamp_step", Unfit, "the timestamp does not rise by one frame"}
	ruleStampGrid    = &Rule{18, "stamp_grid", Warning, "the timestamp is not a multiple of the frame period"}
	ruleLead         = &Rule{19, "stamp_lead", Warning, "frames do not come 0 to 60 s before their timestamp"}
	rulePace         = &Rule{20, "pace", Unfit, "frames come too slowly or too fast"}
	ruleAudio        = &Rule{21, "audio", Warning, "an audio super frame is malformed"}
	ruleStatus       = &Rule{22, "eti_error", Warning, "STAT marks the frame as faulty"}
	ruleExpected     = &Rule{23, "unexpected", Unfit, "the expected service or ensemble is not there"}
	ruleDeadService  = &Rule{24, "no_audio", Warning, "an audio service has had no valid frame for 5 s"}
	ruleAllDead      = &Rule{25, "all_audio_dead", Unfit, "no audio service has had a valid frame for 5 s"}

	ruleFICCRC     = &Rule{3, "fic_crc", Unfit, "a block of the FIC has a bad CRC"}
	ruleProtection = &Rule{4, "protection", Unfit, "a sub-channel's protection does not exist at its bit rate"}
	rulePhase      = &Rule{5, "phase", Unfit, "the frame phase does not rise by one"}
	ruleNoFIC      = &Rule{6, "fic_missing", Unfit, "a frame has no FIC"}
	ruleFICLayout  = &Rule{10, "fic_layout", Unfit, "the FIC describes other sub-channels than the frame has"}
	ruleLayout     = &Rule{13, "layout", Unfit, "the sub-channels overlap or do not fit the multiplex"}
)

// NeedsArrival reports whether the rule means nothing without true times of arrival.
func (r *Rule) NeedsArrival() bool { return r == ruleLead || r == rulePace }

// An Offence is one frame's breach of a Rule.
type Offence struct {
	*Rule
	// Detail is printable ASCII, and may be empty.
	Detail string
}

func (o Offence) String() string {
	if o.Detail == "" {
		return o.Text
	}
	return o.Text + ": " + o.Detail
}
