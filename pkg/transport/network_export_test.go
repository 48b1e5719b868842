package transport

import "time"

// CheckOften makes endpoints notice changes quickly. It is for a test that has a
// process of its own.
func CheckOften() { recheck, nameLife = 20*time.Millisecond, 20*time.Millisecond }
