package payload

// A Rule is something that a stream should keep to.
type Rule struct {
	// ID is a key in the report, so its spelling never changes.
	ID string
	// Clause names the place in a standard that makes it binding. Without one,
	// breaking the rule is worth a warning but is no breach.
	Clause string
	// Text says what is wrong.
	Text string
}

// The standards that rules cite.
const (
	StandardDCP = "TS 102 821 "
	StandardEDI = "TS 102 693 "
)

// The rules of the TAG layer and of the payloads. docs/inspecting.md lists them.
var (
	ruleOverrun     = &Rule{"tag_overrun", StandardDCP + "5.2", "a TAG item is longer than its packet"}
	ruleUnchecked   = &Rule{"tag_unchecked", "", "a TAG item is longer than its packet, which has no CRC"}
	rulePointerSize = &Rule{"ptr_length", StandardDCP + "5.2.2.1", "*ptr does not have 64 bits"}
	ruleNoPointer   = &Rule{"no_ptr", "", "no *ptr item names the protocol"}
	ruleNotTAG      = &Rule{"not_tag", "", "the payload is not a TAG packet"}

	ruleEDICRC       = &Rule{"edi_no_crc", StandardEDI + "4.2", "EDI is sent without the AF CRC"}
	ruleEDIRepeat    = &Rule{"edi_repeated_item", StandardEDI + "4", "an item occurs twice in an EDI packet"}
	ruleDETIMissing  = &Rule{"deti_missing", StandardEDI + "5.1.3", "sub-channels come without a deti item"}
	ruleDETISize     = &Rule{"deti_length", StandardEDI + "5.1.3", "the length of deti does not fit its flags"}
	ruleDETICounter  = &Rule{"deti_counter", StandardEDI + "5.1.3", "FCT or FCTH is out of range"}
	ruleESTSize      = &Rule{"est_length", StandardEDI + "5.1.5", "a sub-channel is not whole 64-bit words"}
	ruleESTAddress   = &Rule{"est_address", StandardEDI + "5.1.5", "a sub-channel starts past address 863"}
	ruleESTNumbering = &Rule{"est_numbering", StandardEDI + "5.1.5", "the est items are not numbered from 1 without gaps"}
	ruleETIError     = &Rule{"eti_error", "", "STAT marks the frame as faulty"}
	ruleFIBCRC       = &Rule{"fic_crc", "", "a block of the FIC has a bad CRC"}

	ruleMDIItem    = &Rule{"mdi_item", "", "an MDI item is missing or malformed"}
	ruleFACCRC     = &Rule{"fac_crc", "", "the FAC has a bad CRC"}
	ruleSDCCRC     = &Rule{"sdc_crc", "", "the SDC has a bad CRC"}
	ruleStreamSize = &Rule{"mdi_stream_length", "", "a stream is not as long as sdci says"}
)

// A Flaw is one packet's offence against a Rule.
type Flaw struct {
	Rule *Rule
	// Item is the name of the item at fault, if one is.
	Item string
}
