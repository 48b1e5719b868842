package site

// An excuse is a rule by which the oracle asks less than the promises' plain words,
// because no receiver could decide the case, or the promise itself leaves it open.
// There are no others.
type excuse string

// These excuse a frame that did not go out.
const (
	// It was not recoverable, or only after its gap could be given up. A later run
	// closes the gaps of an earlier one.
	cameTooLate excuse = "came after its gap was given up"
	// Nothing of it had come when a later frame began the stream or the run.
	beforeTheStart excuse = "lies before the start"
	// Under --late drop it was ready after its time, or had no time that could be
	// trusted: its stamp was wild, or among the first of a new timeline; or, under
	// --delay, the link had shown a jitter of a quarter of the delay.
	missedItsTime excuse = "missed its time"
	// A restart at the same address gave it a number that had been given up, or lies just
	// before the start. Such frames may also wait until the run has left those numbers.
	looksLate excuse = "looks late"
	// Fewer than proofFrames of its run came, so it cannot be told from strays. A
	// deliberate replay cannot be told from a backlog until as many have come at its pace.
	unproven excuse = "is of a run without proof"
	// The other party had the air, or was heard before this one had proved a silence.
	contested excuse = "came while another sender was heard"
	// Under --switch its input was not the active one. See checkFailover for when
	// it had to be.
	onStandby excuse = "came on an input that stood by"
)

// These excuse a frame that went out, its time, or a count.
const (
	// A stray, or a lone old packet that had never gone out, may go out wherever it
	// comes, as long as it moves no other.
	harmless excuse = "is a stray"
	// The first proofFrames after a break (the start, a restart, a new address, a change
	// of source, or a gap of more than proofFrames) may wait for --switch-after and
	// the wait, and until proofFrames of them have come.
	awaitsProof excuse = "waited for proof"
	// Fragments that came more than the wait apart may be of two runs, so a repair from
	// them is provisional for the whole wait.
	partedByPause excuse = "had its fragments parted by a pause"
	// An input with resend=1 holds back the first packets of a run or an address for a
	// round trip, or for the wait if some may be missing. They count as coming then.
	heldAsHead excuse = "was held back for the head of its run"
	// A frame with a wild stamp, or among the first of a new timeline, may leave at any
	// time up to the next frame's place on either timeline. Around a clock step either
	// time counts. Under --delay the first of a new rhythm may be a frame out.
	noTrueTime excuse = "had no time that could be trusted"
	// A frame may leave early to make way for one of a timeline that the sender keeps
	// to, if that goes out.
	madeWay excuse = "made way for a new timeline"
	// Strays that come in a row while the feed is silent are a restart for all that a
	// receiver knows, so the counts may say so.
	straysInSilence excuse = "passed for a restart"
	// A multiplexer that pauses while its frames are lost comes back with SEQ and counter
	// both ahead, and not by the same amount, as after a restart.
	pauseInOutage excuse = "paused within an outage"
	// Where there are spares, a sender that was never seen running beside its input's
	// multiplexer, and goes on when that is silent, is that multiplexer restarted for all
	// that a receiver knows. From then on only wrong bytes and repeats are judged.
	passesForMultiplexer excuse = "passed for a restarted multiplexer"
	// Only silence moves the switch within --hold of a change.
	withinHold excuse = "failed within --hold of a change"
)

// proofFrames is how many frames in a row show that they are a stream.
const proofFrames = 4
