package input

import (
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/sealpost/sealpost/internal/fault"
)

var (
	unixSeconds = regexp.MustCompile(`^([0-9]+)(?:\.([0-9]+))?$`)
	// A space may stand for the T, as RFC 3339 allows, and for a + that a query string lost.
	dateTime = regexp.MustCompile(
		`^(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d:\d\d(?:\.\d+)?)(?:(Z)|([-+ ])([01]\d|2[0-3]):?([0-5]\d))?$`)
)

// lastSecond is the end of the year 9999, past which RFC 3339 cannot write a time.
const lastSecond = 253402300799

// Time reads an RFC 3339 time, a date (its midnight in UTC) or Unix seconds, and returns it in UTC.
// A time before 1970 becomes its start, so that the result is never the zero Time.
func Time(field, text string) (time.Time, error) {
	t, err := parseTime(text)
	if err != nil {
		return t, err.At(field)
	}
	return t, nil
}

func parseTime(text string) (time.Time, *fault.Error) {
	text = strings.ToUpper(strings.TrimSpace(text))
	if parts := unixSeconds.FindStringSubmatch(text); parts != nil {
		seconds, err := strconv.ParseInt(parts[1], 10, 64)
		if err != nil || seconds > lastSecond {
			return time.Time{}, fault.New(fault.InvalidRequest, "is too large for Unix seconds; is it in milliseconds?")
		}
		nanos, _ := strconv.ParseInt((parts[2] + "000000000")[:9], 10, 64)
		return time.Unix(seconds, nanos).UTC(), nil
	}
	layout := time.DateOnly
	if parts := dateTime.FindStringSubmatch(text); parts != nil {
		zone := parts[3]
		if parts[4] != "" {
			zone = strings.Replace(parts[4], " ", "+", 1) + parts[5] + ":" + parts[6]
		}
		if zone == "" {
			return time.Time{}, fault.New(fault.InvalidRequest, "has no time zone; end it with Z for UTC, or an offset such as +02:00")
		}
		layout, text = time.RFC3339, parts[1]+"T"+parts[2]+zone
	}
	t, err := time.Parse(layout, text)
	if err != nil {
		return time.Time{}, fault.New(fault.InvalidRequest,
			"must be a time such as 2026-03-25T10:01:45Z, a date such as 2026-03-25, or Unix seconds")
	}
	switch {
	case t.Unix() > lastSecond:
		return time.Time{}, fault.New(fault.InvalidRequest, "is past the year 9999")
	case t.Unix() < 0:
		t = time.Unix(0, 0)
	}
	return t.UTC(), nil
}
