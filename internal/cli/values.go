package cli

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// duration is a positive time.Duration that may also be written in days.
type duration time.Duration

var inDays = regexp.MustCompile(`^(\d+(?:\.\d+)?)d(.*)$`)

func (d *duration) UnmarshalText(text []byte) error {
	const century = 100 * 365 * 24 * time.Hour
	written, days := strings.ToLower(strings.ReplaceAll(string(text), " ", "")), 0.0
	if parts := inDays.FindStringSubmatch(written); parts != nil {
		days, _ = strconv.ParseFloat(parts[1], 64)
		written = "0s" + parts[2]
	}
	rest, err := time.ParseDuration(written)
	total := days*float64(24*time.Hour) + float64(rest)
	if err != nil || total < 1 || total > float64(century) {
		return fmt.Errorf("%q is not a length of time above zero, such as 30d, 12h or 45s", text)
	}
	*d = duration(total)
	return nil
}

// wait is a duration that may also be zero.
type wait duration

var zeroTime = regexp.MustCompile(`^0+ ?[a-z]{0,2}$`)

func (w *wait) UnmarshalText(text []byte) error {
	if zeroTime.Match(text) {
		*w = 0
		return nil
	}
	return (*duration)(w).UnmarshalText(text)
}

// size is a positive number of bytes.
type size int

var (
	sizeWithUnit = regexp.MustCompile(`^(\d+(?:\.\d+)?) ?([a-z]*)$`)
	sizeUnits    = map[string]float64{"": 1, "b": 1, "kb": 1e3, "mb": 1e6, "gb": 1e9, "kib": 1 << 10, "mib": 1 << 20, "gib": 1 << 30}
)

func (s *size) UnmarshalText(text []byte) error {
	var bytes float64
	if parts := sizeWithUnit.FindStringSubmatch(strings.ToLower(string(text))); parts != nil {
		number, _ := strconv.ParseFloat(parts[1], 64)
		bytes = number * sizeUnits[parts[2]]
	}
	if bytes < 1 || bytes > math.MaxInt32 {
		return fmt.Errorf("%q is not a size from 1 byte to under 2 GiB, such as 256KiB or 1MiB", text)
	}
	*s = size(bytes)
	return nil
}

// list drops the spaces around the entries of a comma-separated setting, and the empty ones.
func list(entries []string) []string {
	var kept []string
	for _, entry := range entries {
		if entry = strings.TrimSpace(entry); entry != "" {
			kept = append(kept, entry)
		}
	}
	return kept
}

// badSetting names a setting both as a flag and as a variable.
func badSetting(flag, format string, args ...any) error {
	variable := envPrefix + "_" + strings.ToUpper(strings.ReplaceAll(flag, "-", "_"))
	return fmt.Errorf("--%s (%s): %w", flag, variable, fmt.Errorf(format, args...))
}
