package site

// An excuse is a rule by which the oracle asks less than the promises' plain words,
// because no receiver could decide the case, or the promise itself leaves it open.
// There are no others, and none is for a frame that leaves twice, backwards or early, or a stray.
type excuse string

// These excuse a frame that did not go out.
const (
	// It was not recoverable, or only after its gap could be given up. A later run
	// closes the gaps of an earlier one.
	cameTooLate excuse = "came after its gap was given up"
	// Its filler had left, and not before its time.
	cameAfterFiller excuse = "came after its filler"
	// Nothing of it had come when a later frame began the stream or the run.
	beforeTheStart excuse = "lies before the start"
	// It came after the order to stop, or was due over 5 s later.
	afterTheStop excuse = "lies after the stop"
	// Under --late drop it was ready after the earliest time that it may have had.
	missedItsTime excuse = "missed its time"
	// A restart at the same address gave it a number that had been given up, or lies just
	// before the start, and no counter tells the runs apart (promise 5). Such frames may also
	// wait until the run has left those numbers.
	looksLate excuse = "looks late"
	// Fewer than three of its run came, so it cannot be told from strays. A deliberate replay
	// cannot be told from a backlog until proofFrames have come at its pace.
	unproven excuse = "is of a run without proof"
	// It opens a run and has a stamp of another day, just as a stray before that run would.
	looksStray excuse = "looks like a stray"
	// The intruder had won the air in a silence, and the feed had not yet been clean for half
	// a second, or had restarted and so was only another sender.
	contested excuse = "came while the intruder had the air"
	// It is the intruder's, and the feed had not been gone for long enough to play out.
	keptOff excuse = "is an intruder's"
	// Its multiplexer's input was disabled while it was held, and a disabled input never airs.
	wasDisabled excuse = "was held when its input was disabled"
	// Under --switch its input was not the active one, and it was not needed for a gap. See
	// checkFailover for when the input had to be active.
	onStandby excuse = "came on an input that stood by"
)

// These excuse the time of a frame that went out, or a count.
const (
	// The first proofFrames after a break (the start, a restart, a new address, a change of
	// source, a doubtful stamp, or a gap of more than proofFrames) may wait for --switch-after
	// and the wait, and until proofFrames of them have come.
	awaitsProof excuse = "waited for proof"
	// A spare's frame at the start of a super frame may wait for the main's, where that is due.
	awaitsReturn excuse = "waited for the main's return"
	// Fragments that came more than the wait apart may be of two runs, so a repair from
	// them is provisional for the whole wait.
	partedByPause excuse = "had its fragments parted by a pause"
	// An input with resend=1 holds back the first packets of a run or an address for a
	// round trip, or for the wait if some may be missing. They count as coming then.
	heldAsHead excuse = "was held back for the head of its run"
	// The first frames of a new timeline may leave by the old one until they are borne out. A
	// wild stamp gives no time at all where too few good ones came before it. Under --delay a
	// pause of the sender looks like a stall until frames have kept their pace again.
	noTrueTime excuse = "had no time that could be trusted"
	// A multiplexer that pauses while its frames are lost comes back with SEQ and counter
	// both ahead, and not by the same amount, as after a restart.
	pauseInOutage excuse = "paused within an outage"
	// Where there are spares, a sender that was never seen running beside its input's
	// multiplexer, and goes on when that is silent, is that multiplexer restarted for all
	// that a receiver knows. From then on only grave violations count.
	passesForMultiplexer excuse = "passed for a restarted multiplexer"
	// Only silence has to move the switch within --hold of a change.
	withinHold excuse = "failed within --hold of a change"
)

const (
	// provingFrames prove a run, by promise 8.
	provingFrames = 3
	// proofFrames is one more, so that the oracle does not tie the receiver to one way of counting.
	proofFrames = provingFrames + 1
)
