package subscribe

import (
	"time"

	"github.com/dcp/dcp/internal/twoway/control"
	"github.com/dcp/dcp/pkg/txn"
)

const (
	retry = 200 * time.Millisecond
	// renewals is how many times a lease is renewed within its length. That also
	// keeps a NAT open, and finds a restarted server.
	renewals = 5
)

// A State is where a [Client] stands.
type State int

// The states.
const (
	Asking State = iota
	Subscribed
	// Refused means that the server has no room. The Client keeps asking.
	Refused
)

// A Client keeps up a subscription for as long as it is polled.
type Client struct {
	transactions *txn.Client
	writer       control.Writer
	cookie       cookie

	next       time.Time // when to start a transaction, if none is open
	asked      time.Time // zero once the open request has been repeated
	challenged bool      // the latest answer asked for a cookie
	state      State
	stateEnds  time.Time
	roundTrip  time.Duration
}

// NewClient returns a Client that asks at once. The seed should be random.
func NewClient(now time.Time, seed uint32) *Client {
	return &Client{next: now, transactions: txn.NewClient(txn.ClientConfig{Timeout: retry, Attempts: int(Lease / retry), FirstReference: seed})}
}

// Deadline tells when to call Poll.
func (c *Client) Deadline() time.Time {
	if deadline, open := c.transactions.Deadline(); open {
		return deadline
	}
	return c.next
}

// Poll returns the datagram to send to the server now, or nil.
func (c *Client) Poll(now time.Time) []byte {
	if repeat, _ := c.transactions.Poll(now); repeat != nil {
		c.asked = time.Time{}
		return c.writer.Encode(repeat[0], responseSize)
	}
	if now.Before(c.Deadline()) {
		return nil
	}
	c.asked = now
	return c.writer.Encode(control.Must(c.transactions.Start(now, c.cookie.request(txn.Subscribe, txn.Ended))), responseSize)
}

// Handle takes a message from the server. afresh says that the server did not
// know the client, as after a restart, so that a new stream may follow.
func (c *Client) Handle(now time.Time, m txn.Message) (afresh bool, err error) {
	a, err := parseAnswer(m)
	if err != nil {
		return false, err
	}
	if _, done := c.transactions.Handle(now, m); !done {
		return false, nil
	}
	if !c.asked.IsZero() {
		c.roundTrip = now.Sub(c.asked)
	}
	lease, challengedBefore := min(max(a.lease, time.Second), time.Minute), c.challenged
	c.cookie = a.cookie
	c.challenged = a.status.Class == txn.ClassWarning
	c.next = now.Add(lease / renewals)
	c.stateEnds = now.Add(lease)
	switch {
	case a.status.Class == txn.ClassOK:
		c.state = Subscribed
	case !c.challenged:
		c.state = Refused
	case challengedBefore:
		c.state = Asking
		c.next = now.Add(retry)
	default:
		c.state = Asking
		c.next = now
	}
	return c.challenged, nil
}

// State tells what the server has said within the last lease.
func (c *Client) State(now time.Time) State {
	if c.Heard(now) {
		return c.state
	}
	return Asking
}

// Heard reports whether the server has answered within the last lease.
func (c *Client) Heard(now time.Time) bool { return now.Before(c.stateEnds) }

// RoundTrip is the latest that was measured, or 0.
func (c *Client) RoundTrip() time.Duration { return c.roundTrip }

// Leave returns the datagram that ends the subscription, or nil if the server
// has never answered. If it is lost, the lease runs out.
func (c *Client) Leave(now time.Time) []byte {
	if c.cookie == (cookie{}) {
		return nil
	}
	return c.writer.Encode(control.Must(c.transactions.Start(now, c.cookie.request(txn.Unsubscribe, 0))), 0)
}
