// Package observe has what looks at a run without changing it: the tap, the dump, the
// analysis and the check of test packets. Each is a relay.Part.
package observe

import (
	"bytes"
	"fmt"

	"github.com/dcp/dcp/internal/inspect/dump"
	"github.com/dcp/dcp/internal/relay"
)

// named puts the name of a config file's stream on every line, since all share
// standard output.
func named(j *relay.Job, lines []byte) (named []byte) {
	if j.Name == "" {
		return lines
	}
	for line := range bytes.Lines(lines) {
		if j.JSON { // a name holds nothing that JSON must escape
			named = dump.AppendASCII(named, fmt.Appendf(nil, `{"stream":"%s",%s`, j.Name, line[1:len(line)-1]))
		} else {
			named = fmt.Appendf(named, "[%s] %s", j.Name, line)
		}
	}
	return named
}
