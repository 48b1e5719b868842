//go:build !linux

package relay

import "github.com/dcp/dcp/internal/monitor/report"

func readClock() *report.Clock { return nil }
