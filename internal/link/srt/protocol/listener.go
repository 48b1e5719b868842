package protocol

import (
	"crypto/hmac"
	"crypto/sha256"
	"errors"
	"net/netip"
	"time"
)

// cookieLife is the least time for which a cookie is good, and half of the most.
const cookieLife = 30 * time.Second

var errOtherStreamID = errors.New("it asks for another streamid")

// A Listener answers the datagrams that belong to no connection.
//
// It keeps nothing for an unfinished handshake. Until a caller has returned a cookie, and so
// shown that the address is its own, a datagram gets at most one answer, which is no larger.
// None of those answers would be answered by another listener.
//
// A connection has the same number at both ends. So a listener that has restarted can tell a
// caller that its connection is gone, knowing only the packet at hand.
type Listener struct {
	config Config
	secret []byte
	start  time.Time
	// ignoreTo bounds the work for wrong keys. Callers share its entries by their addresses.
	ignoreTo [32]time.Time
}

// NewListener returns a listener that makes its cookies from a random secret.
func NewListener(now time.Time, config Config, secret []byte) *Listener {
	return &Listener{config: config, secret: secret, start: now}
}

// A Call is a handshake from a caller whose address is proven. If it gets neither
// Accept nor Refuse, the caller repeats it.
type Call struct {
	// Socket is the number of the connection. The listener may have it already, if its
	// answer was lost: see [Conn.AnswerAgain].
	Socket uint32

	listener  *Listener
	peer      netip.AddrPort
	transmit  Transmit
	request   handshake
	timestamp uint32
}

// Receive takes a datagram from a peer, whom transmit reaches. The result is nil unless
// the owner has to decide. It is a view of the datagram. An error says why the peer can
// never connect.
func (l *Listener) Receive(now time.Time, peer netip.AddrPort, datagram []byte, transmit Transmit) (*Call, error) {
	h, body, ok := parseHeader(datagram)
	if ok && h.socket != 0 && len(body) >= len(padding) && !h.is(controlHandshake) && !h.is(controlShutdown) {
		transmit(header{first: uint32(controlShutdown), socket: h.socket}.append(nil, padding))
		return nil, nil
	}
	request, ok := parseHandshake(body)
	switch {
	case !ok || !h.is(controlHandshake) || request.socket == 0:
	case request.step == stepRendezvous:
		return nil, refusedRendezvous
	case request.step == stepInduction && h.socket == 0:
		request.version, request.extensionField, request.keyLength = versionSRT, srtMagic, l.config.KeyLength
		request.cookie = l.cookie(now, peer)
		transmit(request.packet(timestamp(l.start, now), request.socket))
	case request.step == stepConclusion && l.proves(now, peer, request.cookie):
		return &Call{Socket: request.socket, listener: l, peer: peer, transmit: transmit, request: request, timestamp: h.timestamp}, nil
	}
	return nil, nil
}

func (l *Listener) proves(now time.Time, peer netip.AddrPort, cookie uint32) bool {
	return cookie == l.cookie(now, peer) || cookie == l.cookie(now.Add(-cookieLife), peer)
}

func (l *Listener) cookie(now time.Time, peer netip.AddrPort) uint32 {
	period := uint32((now.Sub(l.start) + cookieLife) / cookieLife)
	return l.hash(peer.AppendTo(appendWords(nil, period)))
}

func (l *Listener) hash(b []byte) uint32 {
	mac := hmac.New(sha256.New, l.secret)
	mac.Write(b)
	return word(mac.Sum(nil), 0)
}

// Refuse tells the caller why it is not let in.
func (c *Call) Refuse(reason Refusal) {
	answer := c.request
	answer.step, answer.options = uint32(reason), 0
	c.transmit(answer.packet(0, c.Socket))
}

// Accept makes the connection, or refuses the caller and returns why. It returns neither
// while it ignores an address that has just sent a wrong key.
func (c *Call) Accept(now time.Time) (*Conn, error) {
	l, request := c.listener, c.request
	refusal := request.refusal()
	if refusal == 0 && (l.config.Passphrase == "") != (len(request.keyMaterial) == 0) {
		refusal = refusedUnsecured
	}
	var keys keyPair
	if refusal == 0 && l.config.Passphrase != "" {
		ignoreTo := &l.ignoreTo[l.hash(c.peer.Addr().AsSlice())%uint32(len(l.ignoreTo))]
		if now.Before(*ignoreTo) {
			return nil, nil
		}
		keys, refusal = unwrapKeys(request.keyMaterial, l.config.Passphrase)
		if refusal != 0 {
			*ignoreTo = now.Add(wrongKeyPause)
		}
	}
	if refusal != 0 {
		c.Refuse(refusal)
		return nil, refusal
	}
	if l.config.StreamID != "" && request.streamID != l.config.StreamID {
		c.Refuse(RefusedPeer)
		return nil, errOtherStreamID
	}

	answer := request
	answer.extensionField, answer.options, answer.streamID = 0, extResponse, ""
	answer.mtu, answer.window = min(request.mtu, maxMTU), uint32(l.config.Window)
	answer.receiveLatency = max(l.config.ReceiveLatency, request.peerLatency)
	answer.peerLatency = max(l.config.PeerLatency, request.receiveLatency)
	answer.keyMaterial = append([]byte(nil), request.keyMaterial...)
	conn := newConn(now, now, l.config, c.transmit, answer, request, c.timestamp)
	if l.config.Passphrase != "" {
		conn.useKeys(keys, request.keyMaterial)
	}
	conn.AnswerAgain(now)
	return conn, nil
}
