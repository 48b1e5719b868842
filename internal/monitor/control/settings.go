package control

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"unicode"

	"github.com/dcp/dcp/internal/cli/schema"
	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/internal/relay/settings"
	"github.com/dcp/dcp/internal/text/secret"
	"github.com/dcp/dcp/pkg/transport"
)

// Settings are those of one stream, as they were typed.
type Settings schema.Texts

func checkKey(key string) error {
	if _, ofProcess := settings.ProcessKeys.Key(key); ofProcess {
		return fmt.Errorf("%s belongs to the whole process, and is not for the API to set", key)
	}
	return settings.StreamKeys.CheckKey(key)
}

// ChangesTo says in words how other differs, without any secret.
func (s Settings) ChangesTo(other Settings) string {
	spell := func(key string, values []string) string {
		if len(values) == 0 {
			return "nothing"
		}
		return strings.Join(allShown(key, values), " and ")
	}
	var changes []string
	for _, key := range schema.Texts(s).Differences(schema.Texts(other)) {
		changes = append(changes, fmt.Sprintf("%s from %s to %s", key, spell(key, s[key]), spell(key, other[key])))
	}
	return strings.Join(changes, "; ")
}

// MarshalJSON hides secrets. Inputs and outputs are always lists.
func (s Settings) MarshalJSON() ([]byte, error) {
	object := map[string]json.RawMessage{}
	for key, values := range s {
		masked := allShown(key, values)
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

func allShown(key string, values []string) (all []string) {
	for _, value := range values {
		all = append(all, shown(key, value))
	}
	return all
}

// shown returns a value as it may be read. A stream can run with an address that has not
// been parsed, or a key file that is not there, and either may be a secret in the wrong place.
func shown(key, value string) string {
	declared, _ := settings.StreamKeys.Key(key)
	if !declared.IsAddress && declared.Use == schema.Reads {
		if _, err := os.Stat(value); err != nil {
			return secret.Hidden
		}
	}
	if !declared.IsAddress {
		return value
	}
	a, err := transport.ParseAddress(value)
	if err != nil || a.CheckCredentials() != nil {
		return secret.Hidden
	}
	return address.Of(a).Hide(value)
}

var errNoObject = errors.New("the body must be a JSON object")

// parseSettings gives a key whose value is null no values. It reads token by token, since
// a map would keep only the last of two equal keys.
func parseSettings(body []byte, checkKey func(string) error) (Settings, error) {
	decoder := json.NewDecoder(bytes.NewReader(body))
	if opening, _ := decoder.Token(); opening != json.Delim('{') || !json.Valid(body) {
		return nil, errNoObject
	}
	given := Settings{}
	for decoder.More() {
		spelt, _ := decoder.Token() // the body is valid
		var raw json.RawMessage
		_ = decoder.Decode(&raw)
		key := schema.Normal(fmt.Sprint(spelt))
		err := checkKey(key)
		if err != nil {
			return nil, err
		}
		if _, twice := given[key]; twice {
			return nil, fmt.Errorf("%q is given twice", key)
		}
		given[key], err = parseValues(key, raw)
		if err != nil {
			return nil, err
		}
	}
	return given, nil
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
		if a, err := transport.ParseAddress(old); err == nil {
			value = address.Of(a).Reveal(old, value)
		}
	}
	return value
}
