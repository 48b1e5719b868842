package control

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"unicode"

	"github.com/dcp/dcp/internal/text/secret"
	"github.com/dcp/dcp/pkg/transport"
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
			masked[i] = shown(key, value)
		}
		// Strings always encode.
		switch {
		case len(masked) == 0:
			object[key] = json.RawMessage("null")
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

// shown returns a value as it may be read. Only addresses hold secrets, and only they
// can be among a running stream's settings without having been parsed.
func shown(key, value string) string {
	if key != "in" && key != "out" && key != "tap" {
		return value
	}
	address, err := transport.ParseAddress(value)
	if err != nil || address.CheckCredentials() != nil {
		return secret.Hidden
	}
	return address.Hide(value)
}

var errNoObject = errors.New("the body must be a JSON object")

// parseSettings gives a key whose value is null no values. It reads token by token, since
// a map would keep only the last of two equal keys.
func parseSettings(body []byte, checkKey func(string) error) (Settings, error) {
	decoder := json.NewDecoder(bytes.NewReader(body))
	if opening, _ := decoder.Token(); opening != json.Delim('{') || !json.Valid(body) {
		return nil, errNoObject
	}
	settings := Settings{}
	for decoder.More() {
		spelt, _ := decoder.Token() // the body is valid
		var raw json.RawMessage
		_ = decoder.Decode(&raw)
		key := strings.ReplaceAll(strings.ToLower(fmt.Sprint(spelt)), "_", "-")
		err := checkKey(key)
		if err != nil {
			return nil, err
		}
		if _, twice := settings[key]; twice {
			return nil, fmt.Errorf("%q is given twice", key)
		}
		settings[key], err = parseValues(key, raw)
		if err != nil {
			return nil, err
		}
	}
	return settings, nil
}

func parseValues(key string, raw json.RawMessage) (values []string, _ error) {
	var items []json.RawMessage
	if json.Unmarshal(raw, &items) != nil {
		items = []json.RawMessage{raw}
	}
	if items != nil && len(items) == 0 && key != "out" {
		return nil, fmt.Errorf("%q has an empty list; null removes a key", key)
	}
	for _, item := range items {
		value := string(item) // a number or a truth value
		_ = json.Unmarshal(item, &value)
		if item[0] == '{' || item[0] == '[' || item[0] == 'n' || strings.ContainsFunc(strings.TrimSpace(value), unicode.IsControl) {
			return nil, fmt.Errorf("%q takes a line of text, a number, true or false, or a list of those", key)
		}
		values = append(values, value)
	}
	return values, nil
}

// over returns base with s laid over it. Hidden secrets are taken from old.
func (s Settings) over(base, old Settings) (Settings, error) {
	result := Settings{}
	maps.Copy(result, base)
	for key, values := range s {
		delete(result, key)
		for _, value := range values {
			whole := reveal(key, value, old[key])
			if whole == secret.Hidden || strings.Contains(whole+"&", "="+secret.Hidden+"&") {
				return nil, fmt.Errorf("%s: %s stands for no passphrase that this address has had", key, secret.Hidden)
			}
			result[key] = append(result[key], whole)
		}
	}
	return result, nil
}

// reveal puts back what shown has hidden of one of the earlier values.
func reveal(key, value string, earlier []string) string {
	if i := slices.IndexFunc(earlier, func(old string) bool { return shown(key, old) == value }); i >= 0 {
		return earlier[i]
	}
	for _, old := range earlier {
		if address, err := transport.ParseAddress(old); err == nil {
			value = address.Reveal(old, value)
		}
	}
	return value
}
