package soak

import (
	"bytes"
	"slices"
	"sync"
)

// recoverable tells from the loss pattern alone whether a packet can be rebuilt:
// no codeword may miss more than its 48 parity bytes (clause 7.3.1). It uses
// nothing of the decoder. k is zero without FEC.
func recoverable(packetSize, k int, arrived []bool) bool {
	const parity = 48
	if k == 0 {
		return !slices.Contains(arrived, false)
	}
	for word := range (packetSize + k - 1) / k {
		erasures := 0
		for i := range k + parity {
			if !arrived[(word*(k+parity)+i)%len(arrived)] {
				erasures++
			}
		}
		if erasures > parity {
			return false
		}
	}
	return true
}

// A judge holds what was delivered against what was sent.
type judge struct {
	config Config

	mu    sync.Mutex
	count int64 // packets sent
	// pending are the recoverable packets that are still due, in order.
	pending []int64
	last    int64 // one past the latest packet that was delivered
	result  Report
}

// sent notes the next packet.
func (j *judge) sent(recoverable bool) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if recoverable {
		j.result.Recoverable++
		j.pending = append(j.pending, j.count)
	}
	j.count++
}

func (j *judge) delivered(seq uint16, packet []byte) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.result.Delivered++
	n, found := j.identify(seq, packet)
	switch {
	case !found:
		j.result.Wrong++
	case n < j.last:
		j.result.Misordered++
	default:
		j.last = n + 1
		for ; len(j.pending) > 0 && j.pending[0] <= n; j.pending = j.pending[1:] {
			if j.pending[0] < n {
				j.result.Missed++
			}
		}
	}
}

// identify finds which packet has those bytes, among those with that SEQ from
// half a wrap before the last delivery on.
func (j *judge) identify(seq uint16, packet []byte) (n int64, found bool) {
	const wrap = 1 << 16
	for n = j.last + int64(int16(seq-uint16(j.last))); n < j.count; n += wrap {
		if want, err := j.config.packet(n); n >= 0 && err == nil && bytes.Equal(packet, want) {
			return n, true
		}
	}
	return 0, false
}

// report gives the verdict. A datagram that the receiver's kernel dropped
// excuses one missed packet.
func (j *judge) report(sent int64, kernelDrops uint64) Report {
	r := j.result
	r.Sent, r.Missed, r.Command = uint64(sent), r.Missed+uint64(len(j.pending)), j.config.Command()
	r.Verdict = pass
	switch {
	case r.Wrong > 0:
		r.Reason = "packets with wrong bytes were delivered"
	case r.Misordered > 0:
		r.Reason = "packets were delivered twice or out of order"
	case r.Missed > kernelDrops:
		r.Reason = "recoverable packets were not delivered"
	case float64(r.Sent-r.Delivered) > j.config.MaxLoss*float64(r.Sent):
		r.Reason = "more packets were lost than --max-loss allows"
	default:
		return r
	}
	r.Verdict = fail
	return r
}
