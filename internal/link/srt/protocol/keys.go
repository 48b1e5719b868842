package protocol

import (
	"bytes"
	"time"

	"github.com/datarhei/gosrt/crypto"
	"github.com/datarhei/gosrt/packet"
)

const (
	defaultKeyLength = 16
	cipherCTR        = 2
	// defaultKeyLife is libsrt's. A key must go before the sequence numbers come round.
	defaultKeyLife = 1 << 24
	// wrongKeyPause is how long a peer that has sent a wrong key is not tried again. Each
	// try takes a millisecond.
	wrongKeyPause = 200 * time.Millisecond
)

// A parity says which of a direction's two keys encrypts a packet, if any.
type parity = packet.PacketEncryption

const (
	plain    = packet.UnencryptedPacket
	evenKey  = packet.EvenKeyEncrypted
	oddKey   = packet.OddKeyEncrypted
	bothKeys = packet.EvenAndOddKey
)

// A keyPair is the even and the odd key, of which named have been told to the other end.
type keyPair struct {
	cipher crypto.Crypto
	named  parity
}

// wrap returns the key material that tells a peer with the passphrase the named keys.
func (p keyPair) wrap(passphrase string) ([]byte, error) {
	var material packet.CIFKeyMaterialExtension
	err := p.cipher.MarshalKM(&material, passphrase, p.named)
	if err != nil {
		return nil, err
	}
	var b bytes.Buffer
	err = material.Marshal(&b)
	return b.Bytes(), err
}

// unwrapKeys is the reverse of wrap. The Refusal is 0 if it succeeds.
func unwrapKeys(b []byte, passphrase string) (keyPair, Refusal) {
	var material packet.CIFKeyMaterialExtension
	if material.Unmarshal(b) != nil || material.SLen == 0 {
		return keyPair{}, refusedMalformed
	}
	if material.Cipher != cipherCTR {
		return keyPair{}, refusedCipher
	}
	cipher, err := crypto.New(int(material.KLen))
	if err != nil || cipher.UnmarshalKM(&material, passphrase) != nil {
		return keyPair{}, refusedPassphrase
	}
	return keyPair{cipher, material.KeyBasedEncryption}, 0
}

// crypt encrypts or decrypts in place.
func (p keyPair) crypt(b []byte, which parity, sequence uint32) {
	_ = p.cipher.EncryptOrDecryptPayload(b, which, sequence) // it fails only for a parity that names no key
}

// sendKeys encrypt one direction. A new key is used only once the peer has confirmed it.
type sendKeys struct {
	keyPair
	inUse parity
	used  int
	// announced is the key material that awaits its answer, and repeatAt when it goes again.
	announced []byte
	repeatAt  time.Time
}

func newSendKeys(pair keyPair) *sendKeys {
	if pair.named == oddKey {
		return &sendKeys{keyPair: pair, inUse: oddKey}
	}
	return &sendKeys{keyPair: pair, inUse: evenKey}
}

// renew makes the key that is not in use anew, and has it announced.
func (k *sendKeys) renew(now time.Time, passphrase string) error {
	err := k.cipher.GenerateSEK(k.inUse.Opposite())
	if err != nil {
		return err
	}
	k.named, k.repeatAt = bothKeys, now
	k.announced, err = k.wrap(passphrase)
	return err
}

func (k *sendKeys) confirm(material []byte) {
	if k.announced != nil && bytes.Equal(material, k.announced) {
		*k = sendKeys{keyPair: k.keyPair, inUse: k.inUse.Opposite()}
	}
}

// A receiveKey is one key of the peer's.
type receiveKey struct {
	keyPair
	// fingerprint tells it from the next key with the same parity.
	fingerprint [16]byte
	// spent means that the stream has gone on to the other key. A later packet with this
	// parity is under a key that has not arrived yet, and would decrypt to noise.
	spent bool
}

// receiveKeys decrypt one direction.
type receiveKeys struct {
	byParity [bothKeys + 1]*receiveKey
	material []byte // the latest that was good
	ignoreTo time.Time
}

func (k *receiveKeys) install(pair keyPair, material []byte) {
	k.material = bytes.Clone(material)
	for _, which := range []parity{evenKey, oddKey} {
		key := &receiveKey{keyPair: pair}
		pair.crypt(key.fingerprint[:], which, 0)
		known := k.byParity[which]
		if pair.named&which != 0 && (known == nil || known.fingerprint != key.fingerprint) {
			k.byParity[which] = key
		}
	}
}

// accept takes the peer's announcement, and reports whether it is to be confirmed.
func (k *receiveKeys) accept(now time.Time, material []byte, passphrase string) bool {
	if bytes.Equal(material, k.material) {
		return true
	}
	if now.Before(k.ignoreTo) {
		return false
	}
	pair, refusal := unwrapKeys(material, passphrase)
	if refusal != 0 {
		k.ignoreTo = now.Add(wrongKeyPause)
		return false
	}
	k.install(pair, material)
	return true
}
