package transport

import (
	"time"

	"github.com/dcp/dcp/internal/link/sock"
)

// CheckOften makes endpoints notice changes quickly. It is for a test that has a
// process of its own.
func CheckOften() { sock.Recheck, sock.NameLife = 20*time.Millisecond, 20*time.Millisecond }
