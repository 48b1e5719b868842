package txn

import (
	"cmp"
	"fmt"
	"slices"
	"time"
)

// MaxPending is the most transactions that a [Client] has open at once.
const MaxPending = 1024

// A ClientConfig sets up a [Client]. Zero fields get their defaults.
type ClientConfig struct {
	// Timeout is how long a request waits for a response before it is repeated,
	// by default 1 s.
	Timeout time.Duration
	// Attempts is how often a request is sent without any response before it
	// fails, by default 3. A response, even a repeated one, starts the count
	// again, so a command may run for as long as its server answers.
	Attempts int
	// FirstReference is that of the first request; the others count on. Choose
	// it at random, or a server may take a restarted client's for repeats.
	FirstReference uint32
}

// A Client starts transactions with one peer, and follows them to their end.
type Client struct {
	config  ClientConfig
	next    uint32
	pending []*pending
}

type pending struct {
	request  Message
	awaited  Flags
	due      time.Time
	attempts int
}

// NewClient returns a Client with no transaction open.
func NewClient(config ClientConfig) *Client {
	config.Timeout, config.Attempts = cmp.Or(config.Timeout, time.Second), cmp.Or(config.Attempts, 3)
	return &Client{config: config, next: config.FirstReference}
}

// Start gives the request its reference, and returns it for sending. It keeps a
// copy if a response is wanted. A [Fetch] without flags wants [Ended].
func (c *Client) Start(now time.Time, request Message) (Message, error) {
	request.Response, request.Reference, request.Flags = false, c.next, request.wanted()
	if _, err := request.Item(); err != nil {
		return Message{}, err
	}
	if request.Flags != 0 {
		if len(c.pending) == MaxPending {
			return Message{}, fmt.Errorf("%w: %d requests await a response", ErrFull, MaxPending)
		}
		c.pending = append(c.pending, &pending{request.clone(), request.Flags, now.Add(c.config.Timeout), 1})
	}
	c.next++
	return request, nil
}

// Handle takes a message from the peer. It is news if it answers an open
// request in a way that none has before. The transaction is done once all its
// responses are in, or one that says [Ended] or has a status of [ClassError].
func (c *Client) Handle(now time.Time, response Message) (news, done bool) {
	i := c.find(response)
	if i < 0 || !response.Response {
		return false, false
	}
	p := c.pending[i]
	answered := response.Flags
	if answered&Started != 0 {
		answered |= Received // whose own response may have been lost
	}
	if status, ok := response.Status(); answered&Ended != 0 || ok && status.Class == ClassError {
		answered = p.awaited
	}
	news = p.awaited&answered != 0
	p.awaited &^= answered
	p.due, p.attempts = now.Add(c.config.Timeout), 0
	if p.awaited == 0 {
		c.pending = slices.Delete(c.pending, i, i+1)
	}
	return news, p.awaited == 0
}

// Cancel stops following a request that Start returned.
func (c *Client) Cancel(request Message) {
	if i := c.find(request); i >= 0 {
		c.pending = slices.Delete(c.pending, i, i+1)
	}
}

func (c *Client) find(m Message) int {
	return slices.IndexFunc(c.pending, func(p *pending) bool { return p.request.id() == m.id() })
}

// Poll returns the requests to send again, and those that have had all their
// attempts. Call it when the Deadline has come. Their data must not be changed.
func (c *Client) Poll(now time.Time) (repeat, failed []Message) {
	c.pending = slices.DeleteFunc(c.pending, func(p *pending) bool {
		if now.Before(p.due) {
			return false
		}
		if p.attempts >= c.config.Attempts {
			failed = append(failed, p.request)
			return true
		}
		p.due, p.attempts = now.Add(c.config.Timeout), p.attempts+1
		repeat = append(repeat, p.request)
		return false
	})
	return repeat, failed
}

// Deadline tells when Poll next has work; ok is false when nothing is open.
func (c *Client) Deadline() (deadline time.Time, ok bool) {
	if len(c.pending) == 0 {
		return time.Time{}, false
	}
	return slices.MinFunc(c.pending, func(a, b *pending) int { return a.due.Compare(b.due) }).due, true
}
