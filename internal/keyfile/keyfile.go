// Package keyfile reads and writes the files that hold keys and passphrases. No error
// of it quotes their content.
package keyfile

import (
	"bytes"
	"crypto/ed25519"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"runtime"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/dcp/dcp/internal/text/secret"
)

const (
	// maxSize has room for the system's whole list of certificate authorities.
	maxSize = 1 << 20

	privateKeyType = "PRIVATE KEY"
	publicKeyType  = "PUBLIC KEY"
	publicSuffix   = ".pub"
)

// Read returns the text of a file, without any byte order mark.
func Read(path string) ([]byte, error) { return read("file", path) }

// read says what sort of file is missing, since its name may have to be withheld.
func read(sort, path string) ([]byte, error) {
	info, err := os.Stat(path)
	if err != nil {
		return nil, fmt.Errorf("the %s cannot be opened: %w", nameOfAbsent(sort, path), errors.Unwrap(err))
	}
	// Opening a FIFO would wait for its writer.
	if !info.Mode().IsRegular() {
		return nil, fmt.Errorf("%s is not a regular file", path)
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }() // it was only read
	text, err := io.ReadAll(io.LimitReader(transform.NewReader(file, unicode.BOMOverride(transform.Nop)), maxSize+1))
	if err == nil && len(text) > maxSize {
		err = fmt.Errorf("%s is over the limit of 1 MiB", path)
	}
	return text, err
}

// keyFileName matches the names that people give to such files, and not to passphrases.
var keyFileName = regexp.MustCompile(`(?i)^[\pL\pN_./\\: -]+\.(pub|pem|key|crt|cer|secret|token|txt)$`)

// nameOfAbsent allows for the secret itself, typed in the file's place.
func nameOfAbsent(sort, path string) string {
	if secret.Harmless(path) || keyFileName.MatchString(path) {
		return sort + " " + path
	}
	return sort
}

var usualType = regexp.MustCompile(`^[A-Z0-9 ]{1,40}$`)

// typeOf needs no quotes, which would have it hidden as if it had been typed.
func typeOf(block *pem.Block) string {
	if usualType.MatchString(block.Type) {
		return block.Type
	}
	return "block of an unknown type"
}

// Exposure returns a warning if everyone can read a file that should be secret, or else "".
// A group may, since that is how a service reads what root owns.
func Exposure(path string) string {
	const othersRead = 0o004
	info, err := os.Stat(path)
	if err != nil || runtime.GOOS == "windows" || info.Mode().Perm()&othersRead == 0 {
		return ""
	}
	return fmt.Sprintf("other users can read the secret in %s: run chmod o-r on it", path)
}

func blocks(sort, path string) (all []*pem.Block, err error) {
	text, err := read(sort, path)
	if err != nil {
		return nil, err
	}
	for block, rest := pem.Decode(text); block != nil; block, rest = pem.Decode(rest) {
		all = append(all, block)
	}
	// pem.Decode passes over a damaged block, and so over a key that was meant to count.
	if len(all) != bytes.Count(text, []byte("-----BEGIN")) {
		return nil, fmt.Errorf("%s has a damaged PEM block", path)
	}
	if all == nil {
		return nil, fmt.Errorf("%s holds no key in PEM form", path)
	}
	return all, nil
}

// PrivateKey reads a key as openssl genpkey -algorithm ed25519 writes it.
func PrivateKey(path string) (ed25519.PrivateKey, error) {
	all, err := blocks("private key file", path)
	if err != nil {
		return nil, err
	}
	for _, block := range all {
		if block.Type != privateKeyType {
			continue
		}
		parsed, _ := x509.ParsePKCS8PrivateKey(block.Bytes) // the next line tells
		key, ok := parsed.(ed25519.PrivateKey)
		if !ok {
			return nil, fmt.Errorf("the key in %s is not one of Ed25519", path)
		}
		return key, nil
	}
	return nil, fmt.Errorf("%s holds a %s, but signing needs a %s without a password", path, typeOf(all[0]), privateKeyType)
}

// PublicKeys reads one or more keys as openssl pkey -pubout writes them.
func PublicKeys(path string) (keys []ed25519.PublicKey, err error) {
	all, err := blocks("public key file", path)
	if err != nil {
		return nil, err
	}
	for i, block := range all {
		if block.Type != publicKeyType {
			return nil, fmt.Errorf("%s holds a %s, but only a %s belongs there; %s", path, typeOf(block), publicKeyType, wayToPublic(path))
		}
		parsed, _ := x509.ParsePKIXPublicKey(block.Bytes) // the next line tells
		key, ok := parsed.(ed25519.PublicKey)
		if !ok {
			return nil, fmt.Errorf("key %d in %s is not one of Ed25519", i+1, path)
		}
		keys = append(keys, key)
	}
	return keys, nil
}

// wayToPublic says how to get the public half of the key in a file.
func wayToPublic(path string) string {
	if _, err := os.Stat(path + publicSuffix); err == nil {
		return "use " + path + publicSuffix
	}
	return "openssl pkey -pubout makes it"
}

// Generate writes a new private key to path, and its public key to path.pub. It
// overwrites nothing, and leaves neither file if it fails.
func Generate(path string) (ed25519.PublicKey, error) {
	public, private, err := ed25519.GenerateKey(nil)
	if err != nil {
		return nil, err
	}
	privateDER, privateErr := x509.MarshalPKCS8PrivateKey(private)
	publicDER, publicErr := x509.MarshalPKIXPublicKey(public)
	if err := errors.Join(privateErr, publicErr); err != nil {
		return nil, err
	}
	if err := create(path, 0o600, &pem.Block{Type: privateKeyType, Bytes: privateDER}); err != nil {
		return nil, err
	}
	if err := create(path+publicSuffix, 0o644, &pem.Block{Type: publicKeyType, Bytes: publicDER}); err != nil {
		return nil, errors.Join(err, os.Remove(path))
	}
	return public, nil
}

func create(path string, mode os.FileMode, block *pem.Block) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if err != nil {
		return err
	}
	if err := errors.Join(pem.Encode(file, block), file.Close()); err != nil {
		return errors.Join(err, os.Remove(path))
	}
	return nil
}
