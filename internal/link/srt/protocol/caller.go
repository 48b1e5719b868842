package protocol

import (
	"bytes"
	"slices"
	"time"

	"github.com/datarhei/gosrt/crypto"
)

const (
	// A call is repeated quickly at first, and after eagerFor at libsrt's pace.
	eagerRepeat = 100 * time.Millisecond
	eagerFor    = 2 * time.Second
	slowRepeat  = 250 * time.Millisecond
	// maxConclusions go unanswered before the caller asks for a new cookie. The listener
	// may have restarted.
	maxConclusions = 10
	// maxSocket keeps clear of the bit by which libsrt marks a group.
	maxSocket = 1<<30 - 1
)

// A Caller makes one connection to a listener.
type Caller struct {
	config   Config
	transmit Transmit
	start    time.Time
	repeatAt time.Time

	induction handshake
	// conclusion has no step until the listener has answered the induction.
	conclusion      handshake
	conclusionsLeft int
	keys            keyPair
}

// NewCaller returns a caller whose first Advance calls. random must be unguessable: it names
// the connection, and so keeps out those who cannot see its packets.
func NewCaller(now time.Time, config Config, random uint64, transmit Transmit) *Caller {
	return &Caller{config: config, transmit: transmit, start: now, repeatAt: now, induction: handshake{
		version: versionUDT, extensionField: udtDatagrams, step: stepInduction, mtu: maxMTU, window: uint32(config.Window),
		socket: uint32(random)%maxSocket + 1, numbering: numbering(random >> 32 & sequenceMask),
	}}
}

// Deadline returns when Advance is next due.
func (c *Caller) Deadline() time.Time { return c.repeatAt }

// Advance repeats what has had no answer.
func (c *Caller) Advance(now time.Time) {
	if now.Before(c.repeatAt) {
		return
	}
	request := c.induction
	if c.conclusionsLeft > 0 {
		c.conclusionsLeft--
		request = c.conclusion
	}
	// libsrt sets its time base by the copy that arrives, so each has the present time.
	c.transmit(request.packet(timestamp(c.start, now), 0))
	c.repeatAt = now.Add(eagerRepeat)
	if now.Sub(c.start) >= eagerFor && c.conclusionsLeft == 0 {
		c.repeatAt = now.Add(slowRepeat)
	}
}

// Receive takes a datagram from the listener. The call is over when it returns a
// connection or an error.
func (c *Caller) Receive(now time.Time, datagram []byte) (*Conn, error) {
	h, body, _ := parseHeader(datagram)
	answer, ok := parseHandshake(body)
	switch refusal := Refusal(answer.step); {
	case !ok || !h.is(controlHandshake) || h.socket != c.induction.socket:
		return nil, nil
	case refusal >= firstRefusal && refusal <= lastRefusal:
		return nil, refusal
	case answer.step == stepInduction && c.conclusionsLeft == 0:
		return nil, c.conclude(now, answer)
	case answer.step == stepConclusion && c.conclusion.step == stepConclusion:
		return c.connect(now, h, answer)
	default:
		return nil, nil
	}
}

func (c *Caller) conclude(now time.Time, answer handshake) error {
	if answer.version != versionSRT || answer.extensionField != srtMagic {
		return refusedVersion
	}
	// The keys stay as they are once they have been sent, since the listener may have taken them.
	if c.conclusion.step != stepConclusion {
		request := c.induction
		request.version, request.extensionField, request.step = versionSRT, 0, stepConclusion
		request.options, request.streamID = extRequest, c.config.StreamID
		request.receiveLatency, request.peerLatency = c.config.ReceiveLatency, c.config.PeerLatency
		c.conclusion = request
		err := c.makeKeys(answer.keyLength)
		if err != nil {
			return err
		}
	}
	c.conclusion.cookie, c.conclusionsLeft, c.repeatAt = answer.cookie, maxConclusions, now
	c.Advance(now)
	return nil
}

// makeKeys takes the longer of the lengths that the two ends wish for.
func (c *Caller) makeKeys(listenersLength int) error {
	if c.config.Passphrase == "" {
		return nil
	}
	length := max(c.config.KeyLength, defaultKeyLength)
	if slices.Contains([]int{24, 32}, listenersLength) {
		length = max(length, listenersLength)
	}
	cipher, err := crypto.New(length)
	if err != nil {
		return err
	}
	c.keys, c.conclusion.keyLength = keyPair{cipher, evenKey}, length
	c.conclusion.keyMaterial, err = c.keys.wrap(c.config.Passphrase)
	return err
}

func (c *Caller) connect(now time.Time, h header, answer handshake) (*Conn, error) {
	conn := newConn(now, c.start, c.config, c.transmit, c.conclusion, answer, h.timestamp)
	conn.calling = true
	refusal := answer.refusal()
	if refusal == 0 && !bytes.Equal(answer.keyMaterial, c.conclusion.keyMaterial) {
		refusal = keyRefusal(answer.keyMaterial)
	}
	if refusal != 0 {
		conn.Close(now)
		return nil, refusal
	}
	if c.config.Passphrase != "" {
		conn.useKeys(c.keys, c.conclusion.keyMaterial)
	}
	return conn, nil
}

// keyRefusal reads the answer of a listener that lets a caller in although the keys have failed.
// It is one word, whose byte order depends on the listener's processor.
func keyRefusal(material []byte) Refusal {
	const badSecret = 4
	if len(material) == 4 && material[0]|material[3] == badSecret {
		return refusedPassphrase
	}
	return refusedUnsecured
}
