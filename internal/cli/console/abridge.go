package console

import (
	"fmt"
	"strings"
)

// A message of over longMessage bytes is cut to keptLines, each of keptBytes. Whole, it
// might not fit the queue, and nothing of it would be seen.
const (
	longMessage = 16 << 10
	keptLines   = 20
	keptBytes   = 600
)

func abridge(text string) string {
	if len(text) <= longMessage {
		return text
	}
	body, ended := strings.CutSuffix(text, "\n")
	lines := strings.SplitN(body, "\n", keptLines+1)
	if len(lines) > keptLines {
		lines[keptLines] = fmt.Sprintf("and %d more lines", 1+strings.Count(lines[keptLines], "\n"))
	}
	for i, line := range lines {
		if len(line) > keptBytes { // its start says where, and its end why
			lines[i] = strings.ToValidUTF8(line[:keptBytes/2]+"…"+line[len(line)-keptBytes/2:], "")
		}
	}
	if ended {
		lines = append(lines, "")
	}
	return strings.Join(lines, "\n")
}
