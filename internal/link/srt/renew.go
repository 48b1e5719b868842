package srt

import (
	"maps"
	"slices"

	"github.com/dcp/dcp/internal/link/srt/protocol"
)

func (e *end) currentConfig() protocol.Config {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.config
}

// renew reads passphrase-file= again. A new passphrase ends every connection.
func (e *end) renew() {
	passphrase, err := passphraseOf(e.address)
	if err != nil {
		e.log.Warn("keeping the passphrase that was read before: " + err.Error())
		return
	}
	if passphrase == e.currentConfig().Passphrase {
		return
	}
	e.log.Warn("the passphrase has changed, so the connections end")
	e.mu.Lock()
	e.config.Passphrase = passphrase
	e.mu.Unlock()
	if e.listener != nil {
		e.listener.restart()
	}
	e.mu.Lock()
	open := slices.Collect(maps.Keys(e.open))
	e.mu.Unlock()
	for _, c := range open {
		_ = c.Close() // it never fails
	}
}
