package compat

import "testing"

func TestAMetricKeepsItsNameTypeAndLabels(t *testing.T) {
	const released = `# TYPE sealpost_calls_total counter
sealpost_calls_total{route="/v1/{id}",status="200"} 3
# TYPE go_threads gauge
go_threads 9
`
	tryChanges(t, released, func(_ *testing.T, current string) []string { return Metrics(released, current) }, map[string]change{
		"a new label":     {`{route`, `{role="api",route`, ""},
		"another value":   {`"200"} 3`, `"404"} 1`, ""},
		"one of Go's own": {"go_threads", "go_tasks", ""},
		"a name":          {"calls", "requests", "sealpost_calls_total: the metric is gone"},
		"a type":          {"counter", "gauge", "sealpost_calls_total: was a counter and is a gauge"},
		"a label":         {"status", "code", "sealpost_calls_total: the label status is gone"},
	})
	expect(t, Metrics("", released), "metrics: the release has none to compare")
}
