//go:build !linux

package localdb

import "time"

// alarm lets one goroutine wait. Only on Linux does it do better than time.Sleep.
type alarm struct{}

func (*alarm) sleepUntil(due time.Time) { time.Sleep(time.Until(due)) }

func (*alarm) close() {}
