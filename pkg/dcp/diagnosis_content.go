package dcp

import (
	"strings"

	"github.com/dcp/dcp/internal/link/endpoint"
)

// contentHint says what the input has found in place of DCP.
func (d diagnoser) contentHint() string {
	if !strings.HasPrefix(d.LastError, endpoint.HoldsPrefix) {
		return ""
	}
	return "; " + d.LastError
}
