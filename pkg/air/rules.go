package air

// A Rule is something that a feed should keep to. It is a rule for air, which a transmitter or
// its listeners need, a rule of form, which any reader of a packet needs, or both.
type Rule struct {
	// Number and ID name a rule for air. One for DAB has the number of its like for DRM.
	Number int
	ID     string
	// Grade is the verdict on a feed that breaks a rule for air.
	Grade Verdict
	// Flaw names a rule of form. Clause is the place in a standard that makes it binding.
	// Without one, breaking the rule is worth a warning but is no breach.
	Flaw, Clause string
	// Text says what is wrong.
	Text string
}

func forAir(number int, id string, grade Verdict, text string) *Rule {
	return &Rule{Number: number, ID: id, Grade: grade, Text: text}
}

func ofForm(flaw, clause, text string) *Rule { return &Rule{Flaw: flaw, Clause: clause, Text: text} }

func (r *Rule) alsoFlaw(flaw string) *Rule {
	r.Flaw = flaw
	return r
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
	ruleItems        = forAir(1, "items", Unfit, "an item is missing or malformed")
	ruleCounter      = forAir(2, "counter", Unfit, "the frame counter does not rise by one")
	ruleFACCRC       = forAir(3, "fac_crc", Unfit, "the FAC has a bad CRC").alsoFlaw("fac_crc")
	ruleChannel      = forAir(4, "channel", Unfit, "the standard has no such channel")
	ruleIdentity     = forAir(5, "identity", Unfit, "the frames of the super frame are out of order")
	ruleSDCPlace     = forAir(6, "sdc_place", Unfit, "the SDC is not in exactly the first frame of each super frame")
	ruleSDCSize      = forAir(7, "sdc_size", Unfit, "the SDC's size does not fit the channel")
	ruleSDCCRC       = forAir(8, "sdc_crc", Unfit, "the SDC has a bad CRC").alsoFlaw("sdc_crc")
	ruleEntity       = forAir(9, "sdc_entity", Unfit, "an SDC entity runs past the data field")
	ruleSDCMultiplex = forAir(10, "sdc_multiplex", Unfit, "the SDC describes other streams than sdci")
	ruleService      = forAir(11, "service", Unfit, "the SDC does not say where a service is")
	ruleStreamSize   = forAir(12, "stream_size", Unfit, "a stream is not as long as sdci says").alsoFlaw("mdi_stream_length")
	ruleCapacity     = forAir(13, "capacity", Unfit, "the streams do not fit the channel")
	ruleChangePlace  = forAir(14, "change_place", Unfit, "the configuration changes within a super frame")
	ruleAnnouncement = forAir(15, "change_announced", Warning, "a change is not properly announced")
	ruleStamped      = forAir(16, "stamp_missing", Unfit, "only some frames have a valid timestamp")
	ruleStampStep    = forAir(17, "stamp_step", Unfit, "the timestamp does not rise by one frame")
	ruleStampGrid    = forAir(18, "stamp_grid", Warning, "the timestamp is not a multiple of the frame period")
	ruleLead         = forAir(19, "stamp_lead", Warning, "frames do not come 0 to 60 s before their timestamp")
	rulePace         = forAir(20, "pace", Unfit, "frames come too slowly or too fast")
	ruleAudio        = forAir(21, "audio", Warning, "an audio super frame is malformed")
	ruleStatus       = forAir(22, "eti_error", Warning, "STAT marks the frame as faulty").alsoFlaw("eti_error")
	ruleExpected     = forAir(23, "unexpected", Unfit, "the expected service or ensemble is not there")
	ruleDeadService  = forAir(24, "no_audio", Warning, "an audio service has had no valid frame for 5 s")
	ruleAllDead      = forAir(25, "all_audio_dead", Unfit, "no audio service has had a valid frame for 5 s")

	ruleFICCRC     = forAir(3, "fic_crc", Unfit, "a block of the FIC has a bad CRC").alsoFlaw("fic_crc")
	ruleProtection = forAir(4, "protection", Unfit, "a sub-channel's protection does not exist at its bit rate")
	rulePhase      = forAir(5, "phase", Unfit, "the frame phase does not rise by one")
	ruleNoFIC      = forAir(6, "fic_missing", Unfit, "a frame has no FIC")
	ruleFICLayout  = forAir(10, "fic_layout", Unfit, "the FIC describes other sub-channels than the frame has")
	ruleLayout     = forAir(13, "layout", Unfit, "the sub-channels overlap or do not fit the multiplex")

	ruleMDIItem = forAir(1, "items", Unfit, "an MDI item is missing or malformed").alsoFlaw("mdi_item")

	ruleOverrun     = ofForm("tag_overrun", "TS 102 821 5.2", "a TAG item is longer than its packet")
	ruleUnchecked   = ofForm("tag_unchecked", "", "a TAG item is longer than its packet, which has no CRC")
	rulePointerSize = ofForm("ptr_length", "TS 102 821 5.2.2.1", "*ptr does not have 64 bits")
	ruleNoPointer   = ofForm("no_ptr", "", "no *ptr item names the protocol")
	ruleNotTAG      = ofForm("not_tag", "", "the payload is not a TAG packet")

	ruleEDICRC       = ofForm("edi_no_crc", "TS 102 693 4.2", "EDI is sent without the AF CRC")
	ruleEDIRepeat    = ofForm("edi_repeated_item", "TS 102 693 4", "an item occurs twice in an EDI packet")
	ruleDETIMissing  = ofForm("deti_missing", "TS 102 693 5.1.3", "sub-channels come without a deti item")
	ruleDETISize     = ofForm("deti_length", "TS 102 693 5.1.3", "the length of deti does not fit its flags")
	ruleDETICounter  = ofForm("deti_counter", "TS 102 693 5.1.3", "FCT or FCTH is out of range")
	ruleESTSize      = ofForm("est_length", "TS 102 693 5.1.5", "a sub-channel is not whole 64-bit words")
	ruleESTAddress   = ofForm("est_address", "TS 102 693 5.1.5", "a sub-channel starts past address 863")
	ruleESTNumbering = ofForm("est_numbering", "TS 102 693 5.1.5", "the est items are not numbered from 1 without gaps")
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
