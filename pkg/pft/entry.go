package pft

// An entryState is what has come of a Pseq so far.
type entryState uint8

const (
	// collecting has given no packet yet.
	collecting entryState = iota
	// oversized has given no packet, and a header in it was past MaxPacket.
	oversized
	// delivered has given a packet from its own input alone. Later fragments may be
	// copies or a restarted sender's, so they count as no loss if they do not decode.
	delivered
	// deliveredPooled has given a packet together with other inputs. Its fragments
	// stay open, to show whether this input would have sufficed alone.
	deliveredPooled
)

// A waitState is what the one timer of an entry runs for. It is apart from the
// entryState, because a Pseq that has given a packet can be used again.
type waitState uint8

const (
	notWaiting waitState = iota
	// awaitingDecision has an unproven repair, or an attempt that was put off.
	// When the timer ends, the best reading of the fragments goes out.
	awaitingDecision
	// awaitingOutcome has given a packet by FEC, and the missing fragments may still
	// come. When the timer ends, the packet counts as repaired.
	awaitingOutcome
)

// An entry is everything known under one Pseq of one origin.
type entry struct {
	key
	state entryState
	wait  waitState
	// attemptOwed means that an attempt was put off, or looked only for a proven
	// repair, so that a full one must precede the decision.
	attemptOwed bool

	open    []*fragmentSet // fragments that have not given a packet alone
	touched moment
	cost    int
	work    int64 // bytes that attempts on the open sets have handled
	// last is the packet that came of this Pseq, if one did.
	last fingerprint

	pooled   setGeneration // for deliveredPooled: what went into the packet
	unproven unproven      // for awaitingDecision: the repair, if there is one
	repair   *repair       // for awaitingOutcome: the packet that went out

	inPool, inTimers link
	timerStart       moment
}

// A setGeneration names the fragments that one use of a Pseq brought to a set.
type setGeneration struct {
	set        *fragmentSet
	generation int
}

func (e *entry) hasDelivered() bool { return e.state == delivered || e.state == deliveredPooled }

func (e *entry) markOversized() {
	if e.state == collecting {
		e.state = oversized
	}
}

// markDelivered clears the entry for the next user of its Pseq. The caller takes
// over the open sets.
func (e *entry) markDelivered() {
	e.state = delivered
	e.open = e.open[:0]
	e.pooled = setGeneration{}
	e.unproven = unproven{}
	e.attemptOwed = false
	e.work = 0
}

// markPooled notes that s has gone into a packet together with other inputs.
func (e *entry) markPooled(s *fragmentSet) {
	e.state = deliveredPooled
	e.pooled = setGeneration{s, s.generation}
}

// notYetPooled reports whether the present fragments of s are free to pool.
func (e *entry) notYetPooled(s *fragmentSet) bool { return e.pooled != setGeneration{s, s.generation} }

// waiting returns the entries that are in a state other than notWaiting.
func (r *Reassembler) waiting(state waitState) *list {
	if state == awaitingDecision {
		return &r.undecided
	}
	return &r.unsettled
}

// startWait puts e in that state, unless it is there already. Every timer runs
// for the same time, so each list stays in the order of expiry.
func (r *Reassembler) startWait(e *entry, state waitState) {
	if e.wait == state {
		return
	}
	r.endWait(e, e.wait)
	e.wait = state
	e.timerStart = r.now
	r.waiting(state).pushBack(&e.inTimers)
}

// endWait stops the timer of e if it runs for that state.
func (r *Reassembler) endWait(e *entry, state waitState) {
	if e.wait == state && state != notWaiting {
		r.waiting(state).remove(&e.inTimers)
		e.wait = notWaiting
	}
}
