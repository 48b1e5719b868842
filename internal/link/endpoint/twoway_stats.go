package endpoint

import "time"

// TwoWayInputStats are the counts of an input with resend=1, or with end=client
// on UDP.
type TwoWayInputStats struct {
	// Subscribed says that the input holds a lease from its server.
	Subscribed bool
	// RoundTrip is the time to the sender and back, or 0 before its first answer.
	RoundTrip time.Duration
	// Requests have been sent for resends, or to learn where the sender stands.
	Requests uint64
	// Saved packets became recoverable after they had been asked for.
	Saved uint64
	// Malformed counts control messages that could not be read.
	Malformed uint64
}

// TwoWayOutputStats are the counts of an output with resend=1, or with
// end=server on UDP.
type TwoWayOutputStats struct {
	// Subscribers is how many there are.
	Subscribers uint64
	// RoundTrip is the longest that a destination's receivers last reported.
	RoundTrip time.Duration
	// Requests have come for resends, or to learn where the sender stands.
	Requests uint64
	// ResentUnits and ResentBytes are on top of the output's Units and Bytes.
	ResentUnits, ResentBytes uint64
	// Undelivered estimates how many SRT messages had not reached a receiver when
	// their latency ran out.
	Undelivered uint64
	// OverBudget counts requests that were not served in full for want of credit.
	OverBudget uint64
	// Refused counts messages from peers that are not allowed, have a wrong
	// cookie, or find no room.
	Refused uint64
	// Malformed counts datagrams that were no valid request.
	Malformed uint64
}
