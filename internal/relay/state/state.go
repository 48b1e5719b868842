// Package state keeps what must outlast a process: orders, raised alarms, and changes made
// through the API. They are one file in the state folder, which has room for others.
package state

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/dcp/dcp/internal/cli/schema"
	"github.com/dcp/dcp/internal/monitor/hook"
	"github.com/dcp/dcp/internal/monitor/report"
)

const (
	fileName = "state.json"
	// version rises when an older program would misread the file. New fields leave it alone.
	version = 1
	// maxSize has room for a thousand streams that came through the API at its limit.
	maxSize = 128 << 20
)

// A State is the content of the file.
type State struct {
	Version int `json:"version"`
	// Source is the digest of the config file or the flags on which Changes were made.
	Source  string   `json:"source,omitempty"`
	Changes []Change `json:"changes,omitempty"`
	// Orders and Alarms go by the name of the stream.
	Orders map[string]Orders         `json:"orders,omitempty"`
	Alarms map[string][]report.Alarm `json:"alarms,omitempty"`
	// LeapSeconds has the last UTCO of each stream with a standby programme.
	LeapSeconds map[string]int `json:"utco,omitempty"`
	// Notices are of cleared alarms, and have yet to reach the hook.
	Notices []hook.Notice `json:"notices,omitempty"`
	// Sites have reported to this relay as their hub.
	Sites []string `json:"sites,omitempty"`
	// LastReports has those of them that had fallen silent.
	LastReports map[string]time.Time `json:"last_reports,omitempty"`
}

// A Change is a stream that the API has set or, without Settings, removed.
type Change struct {
	Stream   string       `json:"stream"`
	Settings schema.Texts `json:"settings"`
}

func empty() State {
	return State{Version: version, Orders: map[string]Orders{}, Alarms: map[string][]report.Alarm{}, LeapSeconds: map[string]int{}}
}

func (s State) encode() []byte {
	text, _ := json.MarshalIndent(s, "", " ") // a time that was parsed or read from the clock encodes
	return append(text, '\n')
}

// decode quotes nothing in its errors, since the file may hold passphrases.
func decode(text []byte) (State, error) {
	s := empty()
	s.Version = 0
	err := json.Unmarshal(bytes.TrimPrefix(text, []byte("\ufeff")), &s)
	switch {
	case s.Version > version:
		return empty(), fmt.Errorf("it has the format %d, and this program reads %d", s.Version, version)
	case err != nil || s.Version < 1 || s.Orders == nil || s.Alarms == nil || s.LeapSeconds == nil:
		return empty(), errors.New("it is damaged")
	default:
		return s, nil
	}
}

func read(path string) (State, error) {
	info, err := os.Stat(path)
	if err != nil {
		return empty(), err
	}
	if !info.Mode().IsRegular() || info.Size() > maxSize {
		return empty(), errors.New("it is no regular file of a state's size")
	}
	text, err := os.ReadFile(path)
	if err != nil {
		return empty(), err
	}
	return decode(text)
}
