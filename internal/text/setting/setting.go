// Package setting lets a message of the library name a setting as its reader knows it.
package setting

import (
	"cmp"
	"regexp"
)

// Names is a way to name the fields of dcp.ReceiverConfig.
type Names uint8

const (
	// Fields are the names that a Go programmer knows.
	Fields Names = iota
	// Flags are those of the commands.
	Flags
)

var flags = map[string]string{
	"Wait": "--wait", "MaxPacket": "--max-packet", "Switch": "--switch", "ByCounter": "--key counter",
	"From": "--from", "To": "--to", "Loop": "--loop", "Restamp": "--restamp",
}

var fieldName = regexp.MustCompile(`\b[A-Z]\w*`)

// In renames the settings in text. That must be the program's own, such as a
// format, since a path may hold the same words.
func (n Names) In(text string) string {
	if n == Fields {
		return text
	}
	return fieldName.ReplaceAllStringFunc(text, func(word string) string { return cmp.Or(flags[word], word) })
}
