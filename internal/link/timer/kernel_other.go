//go:build !linux

package timer

func newKernelAlarm(func()) alarm { return nil }
