package control

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"unicode"

	"github.com/dcp/dcp/internal/text/secret"
)

// Settings are the keys of one stream, with their values as a command line would give them.
type Settings map[string][]string

// Equal reports whether both have the same keys and values.
func (s Settings) Equal(other Settings) bool { return maps.EqualFunc(s, other, slices.Equal) }

// MarshalJSON hides secrets. Inputs and outputs are always lists.
func (s Settings) MarshalJSON() ([]byte, error) {
	object := map[string]json.RawMessage{}
	for key, values := range s {
		masked := make([]string, len(values))
		for i, value := range values {
			masked[i] = secret.Mask(value)
		}
		// Strings always encode.
		switch {
		case len(masked) != 1 || key == "in" || key == "out":
			object[key], _ = json.Marshal(masked)
		case masked[0] == "true" || masked[0] == "false":
			object[key] = json.RawMessage(masked[0])
		default:
			object[key], _ = json.Marshal(masked[0])
		}
	}
	return json.Marshal(object)
}

// parseSettings gives a key whose value is null no values.
func parseSettings(body []byte) (Settings, error) {
	var object map[string]json.RawMessage
	if err := json.Unmarshal(body, &object); err != nil || object == nil {
		return nil, errors.Join(errors.New("the body must be a JSON object"), err)
	}
	settings := Settings{}
	for spelt, raw := range object {
		key := strings.ReplaceAll(strings.ToLower(spelt), "_", "-")
		if _, twice := settings[key]; twice {
			return nil, fmt.Errorf("%q is given twice", key)
		}
		var items []json.RawMessage
		if json.Unmarshal(raw, &items) != nil {
			items = []json.RawMessage{raw}
		}
		settings[key] = nil
		for _, item := range items {
			value := string(item) // a number or a truth value
			_ = json.Unmarshal(item, &value)
			if item[0] == '{' || item[0] == '[' || item[0] == 'n' || strings.ContainsFunc(strings.TrimSpace(value), unicode.IsControl) {
				return nil, fmt.Errorf("%q takes a line of text, a number, true or false, or a list of those", key)
			}
			settings[key] = append(settings[key], value)
		}
	}
	return settings, nil
}

// over returns base with s laid over it. Hidden secrets are taken from old.
func (s Settings) over(base, old Settings) (Settings, error) {
	result := Settings{}
	maps.Copy(result, base)
	for key, values := range s {
		delete(result, key)
		for _, value := range values {
			whole, known := secret.Restore(value, old[key])
			if !known {
				return nil, fmt.Errorf("%s: %s stands for no passphrase that this address has had", key, secret.Hidden)
			}
			result[key] = append(result[key], whole)
		}
	}
	return result, nil
}
