package console

import (
	"fmt"
	"html/template"
	"math"
	"strings"
	"time"

	"github.com/sealpost/sealpost/delivery"
)

// A chart's drawing is stretched to its box, so its labels are HTML around it. One bucket is
// bucketWidth wide and the drawing is chartHeight high.
const (
	bucketWidth = 10
	chartHeight = 100
)

// chart is one figure over time.
type chart struct {
	Title, Figure, Detail string
	Series                []series
	// Top and Middle label the scale, and Times the start, middle and end.
	Top, Middle string
	Times       [3]template.HTML
	// Drawing is empty if there is nothing to draw.
	Drawing template.HTML
}

// series is a line, or a layer of bars. Its value is NaN for a bucket that has none.
type series struct {
	Label, Tone string
	value       func(delivery.Figures) float64
}

func newCharts(s delivery.Stats) []chart {
	total := s.Counts.Succeeded + s.Counts.Failed + s.Counts.Pending + s.Counts.Skipped
	whole := func(x float64) string { return count(int64(x)) }
	percent := func(x float64) string { return decimal(math.Floor(x*10)/10) + "%" }
	waiting := "Nothing is waiting"
	if s.Backlog > 0 {
		waiting = "Oldest has waited " + span(time.Duration(s.BacklogAgeSeconds*float64(time.Second)))
	}
	return []chart{
		chart{
			Title: "Deliveries", Figure: count(total), Detail: count(s.Counts.Failed) + " failed, " + count(s.Retrying) + " retrying",
			Series: []series{
				{"Succeeded", "good", func(f delivery.Figures) float64 { return float64(f.Counts.Succeeded) }},
				{"Failed", "bad", func(f delivery.Figures) float64 { return float64(f.Counts.Failed) }},
				{"Pending", "warn", func(f delivery.Figures) float64 { return float64(f.Counts.Pending) }},
				{"Skipped", "plain", func(f delivery.Figures) float64 { return float64(f.Counts.Skipped) }},
			},
		}.draw(s, true, 0, whole),
		chart{
			Title: "Success rate", Figure: successRate(s.Attempts),
			Detail: "of " + plural(int(s.Attempts.Succeeded+s.Attempts.Failed), "attempt"),
			Series: []series{{"Answered 2xx", "good", func(f delivery.Figures) float64 {
				return 100 * float64(f.Attempts.Succeeded) / float64(f.Attempts.Succeeded+f.Attempts.Failed)
			}}},
		}.draw(s, false, 100, percent),
		chart{
			Title: "Latency", Figure: latency(s.Latency.P50), Detail: "median; p95 " + latency(s.Latency.P95),
			Series: []series{
				{"Median", "accent", func(f delivery.Figures) float64 { return orNaN(f.Latency.P50) }},
				{"p95", "plain", func(f delivery.Figures) float64 { return orNaN(f.Latency.P95) }},
			},
		}.draw(s, false, 0, millis),
		chart{
			Title: "Backlog", Figure: count(s.Backlog), Detail: waiting,
			Series: []series{{"Most waiting", "warn", func(f delivery.Figures) float64 { return float64(f.Backlog) }}},
		}.draw(s, true, 0, whole),
	}
}

func orNaN(x *float64) float64 {
	if x == nil {
		return math.NaN()
	}
	return *x
}

// draw stacks the series as bars, or else draws each as a line. A top of 0 fits the scale to the values.
func (c chart) draw(s delivery.Stats, bars bool, top float64, label func(float64) string) chart {
	highest, drawn := c.highest(s.Buckets, bars)
	if !drawn {
		return c
	}
	if top == 0 {
		top = roundUp(highest)
	}
	c.Top, c.Middle = label(top), label(top/2)
	form := "day"
	if s.BucketSeconds <= 3600 {
		form = "clock"
	}
	c.Times = [3]template.HTML{briefly(s.Since, "moment"), briefly(s.Buckets[len(s.Buckets)/2].Start, form), "Now"}

	var svg strings.Builder
	fmt.Fprintf(&svg, `<svg viewBox="0 0 %d %d" preserveAspectRatio="none" role="img" aria-label="%s over time">`,
		bucketWidth*len(s.Buckets), chartHeight, c.Title)
	stacked := make([]float64, len(s.Buckets))
	for _, layer := range c.Series {
		heights := make([]float64, len(s.Buckets))
		for i, bucket := range s.Buckets {
			heights[i] = chartHeight * layer.value(bucket.Figures) / top
		}
		if bars {
			fmt.Fprintf(&svg, `<path class="bars %s" d="%s"/>`, layer.Tone, barsPath(heights, stacked))
		} else {
			fmt.Fprintf(&svg, `<path class="line %s" d="%s"/>`, layer.Tone, linePath(heights))
		}
	}
	for i, bucket := range s.Buckets {
		fmt.Fprintf(&svg, `<rect x="%d" width="%d" height="%d"><title data-at="%s">%s</title></rect>`,
			i*bucketWidth, bucketWidth, chartHeight, instant(bucket.Start), c.tooltip(bucket, label))
	}
	c.Drawing = template.HTML(svg.String() + `</svg>`) // it holds numbers and our own words alone
	return c
}

func (c chart) highest(buckets []delivery.Bucket, bars bool) (highest float64, drawn bool) {
	for _, bucket := range buckets {
		var sum float64
		for _, layer := range c.Series {
			switch value := layer.value(bucket.Figures); {
			case bars:
				sum += value
			case !math.IsNaN(value):
				highest, drawn = max(highest, value), true
			}
		}
		highest, drawn = max(highest, sum), drawn || sum > 0
	}
	return highest, drawn
}

func (c chart) tooltip(bucket delivery.Bucket, label func(float64) string) string {
	text := bucket.Start.UTC().Format(briefLayouts["moment"])
	for _, layer := range c.Series {
		if value := layer.value(bucket.Figures); !math.IsNaN(value) {
			text += "\n" + layer.Label + ": " + label(value)
		}
	}
	return text
}

// roundUp returns a round number from x up whose half is whole.
func roundUp(x float64) float64 {
	for scale := 1.0; ; scale *= 10 {
		for _, step := range []float64{2, 4, 6, 8, 10, 12, 16} {
			if step*scale >= x {
				return step * scale
			}
		}
	}
}

// barsPath puts a bar on each of stacked, and raises that. The smallest count still shows.
func barsPath(heights, stacked []float64) string {
	var path strings.Builder
	for i, height := range heights {
		if height > 0 {
			height = max(height, 1)
			fmt.Fprintf(&path, "M%d %.1fh8v-%.1fh-8z", i*bucketWidth+1, chartHeight-stacked[i], height)
			stacked[i] += height
		}
	}
	return path.String()
}

// linePath breaks the line where there is no value. A value between two breaks is a short dash.
func linePath(heights []float64) string {
	var path strings.Builder
	known := func(i int) bool { return i >= 0 && i < len(heights) && !math.IsNaN(heights[i]) }
	for i, height := range heights {
		x, y := i*bucketWidth+bucketWidth/2, chartHeight-height
		switch {
		case !known(i):
		case known(i - 1):
			fmt.Fprintf(&path, "L%d %.1f", x, y)
		case known(i + 1):
			fmt.Fprintf(&path, "M%d %.1f", x, y)
		default:
			fmt.Fprintf(&path, "M%d %.1fh6", x-3, y)
		}
	}
	return path.String()
}
