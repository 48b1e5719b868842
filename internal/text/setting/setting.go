// Package setting lets a message of the library name a setting as its reader knows it.
package setting

import (
	"cmp"
	"regexp"
)

// Names maps the fields of dcp.ReceiverConfig to other names. Nil renames nothing.
type Names map[string]string

// Flags returns the names that the commands give to the settings.
func Flags() Names {
	return Names{
		"Wait": "--wait", "MaxPacket": "--max-packet", "Switch": "--switch", "ByCounter": "--key counter",
		"From": "--from", "To": "--to", "Loop": "--loop", "Restamp": "--restamp",
	}
}

var fieldName = regexp.MustCompile(`\b[A-Z]\w*`)

// In renames the settings in text. That must be the program's own, such as a
// format, since a path may hold the same words.
func (n Names) In(text string) string {
	return fieldName.ReplaceAllStringFunc(text, func(word string) string { return cmp.Or(n[word], word) })
}
