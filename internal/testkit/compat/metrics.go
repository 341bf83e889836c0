package compat

import (
	"regexp"
	"strings"
)

var (
	metricType  = regexp.MustCompile(`^# TYPE (sealpost_\w+) (\w+)`)
	metricLabel = regexp.MustCompile(`(\w+)="(?:[^"\\]|\\.)*"`)
)

// Metrics compares two scrapes in Prometheus's text format, taken after the same work. Each of
// Sealpost's own metrics must keep its name, its type and the names of its labels.
func Metrics(released, current string) []string {
	var f findings
	before, after := metricsIn(released), metricsIn(current)
	if len(before) == 0 {
		f.add("metrics", "the release has none to compare")
	}
	for _, name := range names(before) {
		old := before[name]
		now, ok := after[name]
		if !ok {
			f.add(name, "the metric is gone")
			continue
		}
		if old.kind != now.kind {
			f.add(name, "was a %s and is a %s", old.kind, now.kind)
		}
		for _, label := range names(old.labels) {
			if !now.labels[label] {
				f.add(name, "the label %s is gone", label)
			}
		}
	}
	return f
}

type metric struct {
	kind   string
	labels map[string]bool
}

func metricsIn(scrape string) map[string]metric {
	metrics, name := map[string]metric{}, ""
	for line := range strings.Lines(scrape) {
		if match := metricType.FindStringSubmatch(line); match != nil {
			name = match[1]
			metrics[name] = metric{match[2], map[string]bool{}}
		} else if name != "" && strings.HasPrefix(line, name) {
			for _, label := range metricLabel.FindAllStringSubmatch(line, -1) {
				metrics[name].labels[label[1]] = true
			}
		}
	}
	return metrics
}
