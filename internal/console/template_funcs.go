package console

import (
	"fmt"
	"html/template"
	"math"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/sealpost/sealpost/delivery"
	"github.com/sealpost/sealpost/internal/clock"
)

var functions = template.FuncMap{
	"tenantPath": tenantPath,
	"when":       when,
	"relative":   relative,
	"count":      count[int64],
	"plural":     plural,
	"millis":     func(ms int) string { return millis(float64(ms)) },
	"latency":    latency,
	"span":       func(seconds int) string { return span(time.Duration(seconds) * time.Second) },
	"rate":       successRate,
	"sentence":   sentence,
	"capital":    capital,
	"statusText": statusText,
	"statusTone": statusTone,
	"join":       strings.Join,
	"choices":    choices,
	"first":      func(n int, list []string) []string { return list[:min(n, len(list))] },
	"minus":      func(a, b int) int { return a - b },
	"response":   showResponse,
	"json":       func(text []byte) jsonView { return showJSON(string(text), maxSample) },
	"preview":    preview,
	"subjects":   subjects,
}

// when writes a time in UTC and says so. The script rewrites it in the reader's own zone.
func when(t time.Time) template.HTML {
	return template.HTML(`<time datetime="` + instant(t) + `">` + t.UTC().Format(time.DateTime) + ` UTC</time>`)
}

func instant(t time.Time) string { return t.UTC().Format("2006-01-02T15:04:05.000Z") }

// briefLayouts are the shorter forms of a time, by the names that static/times.js has for them.
var briefLayouts = map[string]string{"day": "Jan 2", "clock": "15:04", "moment": "Jan 2, 15:04 UTC"}

// briefly is [when] in one of briefLayouts.
func briefly(t time.Time, form string) template.HTML {
	return template.HTML(`<time datetime="` + instant(t) + `" data-form="` + form + `">` + t.UTC().Format(briefLayouts[form]) + `</time>`)
}

func relative(t time.Time) string {
	switch ahead := t.Sub(clock.Now()); {
	case ahead >= time.Second:
		return "in " + span(ahead)
	case ahead > -time.Minute:
		return "just now"
	default:
		return span(-ahead) + " ago"
	}
}

// span rounds a duration to the largest unit of which it holds about two.
func span(d time.Duration) string {
	const day = 24 * time.Hour
	in := func(unit time.Duration) int { return int(d.Round(unit) / unit) }
	switch {
	case d >= 2*day:
		return plural(in(day), "day")
	case d >= 2*time.Hour, d == time.Hour:
		return plural(in(time.Hour), "hour")
	case d >= 2*time.Minute, d == time.Minute:
		return plural(in(time.Minute), "minute")
	}
	return plural(in(time.Second), "second")
}

func count[N int | int64](n N) string {
	digits := strconv.FormatInt(int64(n), 10)
	for i := len(digits) - 3; i > 0 && digits[i-1] != '-'; i -= 3 {
		digits = digits[:i] + "," + digits[i:]
	}
	return digits
}

func plural(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return count(n) + " " + noun
}

const noFigure = "–"

func millis(ms float64) string {
	if ms >= 999.5 {
		return decimal(math.Round(ms/100)/10) + " s"
	}
	return decimal(math.Round(ms)) + " ms"
}

func latency(ms *float64) string {
	if ms == nil {
		return noFigure
	}
	return millis(*ms)
}

func decimal(x float64) string { return strconv.FormatFloat(x, 'f', -1, 64) }

// successRate rounds down, so that 100% means that nothing failed.
func successRate(a delivery.AttemptCounts) string {
	if a.Succeeded+a.Failed == 0 {
		return noFigure
	}
	return decimal(float64(1000*a.Succeeded/(a.Succeeded+a.Failed))/10) + "%"
}

func byteSize(n int) string {
	switch {
	case n >= 1<<20:
		return decimal(math.Round(float64(n)*10/(1<<20))/10) + " MiB"
	case n >= 1<<10:
		return decimal(math.Round(float64(n)*10/(1<<10))/10) + " KiB"
	}
	return plural(n, "byte")
}

// sentence turns a fault's message into one. A first word that is a name, such as a host, keeps its case.
func sentence(message string) string {
	if message == "" {
		return ""
	}
	if word, _, _ := strings.Cut(message, " "); !strings.ContainsAny(word, ".:_/") {
		message = capital(message)
	}
	if strings.HasSuffix(message, ".") || strings.HasSuffix(message, "?") || strings.Contains(message, "\n") {
		return message
	}
	return message + "."
}

func capital(text string) string {
	if text == "" {
		return ""
	}
	first, size := utf8.DecodeRuneInString(text)
	return string(unicode.ToUpper(first)) + text[size:]
}

func statusText(status int) string {
	return strings.TrimSpace(fmt.Sprint(status, " ", http.StatusText(status)))
}

func statusTone(status int) string {
	if status/100 == 2 {
		return "good"
	}
	return "bad"
}

// choices reads pairs of a value and its label.
func choices(pairs ...string) (list []choice) {
	for pair := range slices.Chunk(pairs, 2) {
		list = append(list, choice{pair[0], pair[1]})
	}
	return list
}

// cut returns at most limit bytes from the start of text, and no part of a character.
func cut(text string, limit int) string {
	if len(text) <= limit {
		return text
	}
	for limit > 0 && !utf8.RuneStart(text[limit]) {
		limit--
	}
	return text[:limit]
}

func shorten(text string, limit int) string {
	if len(text) <= limit {
		return text
	}
	return cut(text, limit) + "…"
}
