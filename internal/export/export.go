// Package export sends the delivery log as a file, for the API and the console.
package export

import (
	"bytes"
	"cmp"
	"context"
	"encoding/csv"
	"encoding/json"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/sealpost/sealpost/delivery"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/tenancy"
)

// partTime is how long a client gets to read each part.
const partTime = time.Minute

var mediaTypes = map[string]string{"csv": "text/csv", "jsonl": "application/x-ndjson"}

// MediaTypes returns those of the formats.
func MediaTypes() []string { return []string{mediaTypes["csv"], mediaTypes["jsonl"]} }

// File is one export.
type File struct {
	// Format is csv, the default, or jsonl.
	Format string
	// Marked starts a CSV file with a byte-order mark, without which Excel does not read it as UTF-8.
	Marked bool
	// Begun is set once the reply has begun, after which an error cannot be the reply.
	Begun bool
}

// Serve sends the deliveries that pass the filter. If it fails once it has begun, it spoils the
// connection, so that the client cannot take what it got for the whole.
func (f *File) Serve(ctx context.Context, w http.ResponseWriter, log *delivery.Service, space tenancy.Space, filter delivery.Filter) error {
	format := cmp.Or(strings.ToLower(strings.TrimSpace(f.Format)), "csv")
	if mediaTypes[format] == "" {
		return fault.Invalid("format", "must be one of: csv, jsonl")
	}
	control := http.NewResponseController(w)
	spoil := func() { _ = control.SetWriteDeadline(time.Now().Add(-time.Second)) }
	var part bytes.Buffer
	err := log.Export(ctx, space, filter, func(rows []delivery.Row) error {
		if part.Reset(); !f.Begun {
			f.begin(w, &part, format)
			_ = control.SetReadDeadline(time.Time{})
		}
		if format == "csv" {
			writeCSV(&part, rows)
		} else {
			writeJSONLines(&part, rows)
		}
		_ = control.SetWriteDeadline(time.Now().Add(partTime))
		defer context.AfterFunc(ctx, spoil)() // the client may have stopped reading
		if _, err := w.Write(part.Bytes()); err != nil {
			return err
		}
		return control.Flush()
	})
	if err != nil && f.Begun {
		spoil()
	}
	return err
}

func (f *File) begin(w http.ResponseWriter, part *bytes.Buffer, format string) {
	f.Begun = true
	header := w.Header()
	header.Set("Content-Type", mediaTypes[format]+"; charset=utf-8")
	header.Set("Content-Disposition", `attachment; filename="deliveries.`+format+`"`)
	header.Set("Cache-Control", "no-store")
	header.Set("X-Accel-Buffering", "no")
	if format == "csv" {
		if f.Marked {
			part.WriteString("\uFEFF")
		}
		part.WriteString("id,webhook_id,event_id,event,status,attempt_count,last_response_status,next_attempt_at,created_at,account,tags\r\n")
	}
}

// Writing to a buffer cannot fail, and neither can encoding these types.

func writeJSONLines(part *bytes.Buffer, rows []delivery.Row) {
	encoder := json.NewEncoder(part)
	encoder.SetEscapeHTML(false)
	for _, row := range rows {
		_ = encoder.Encode(row)
	}
}

func writeCSV(part *bytes.Buffer, rows []delivery.Row) {
	const layout = "2006-01-02T15:04:05.000Z"
	out := csv.NewWriter(part)
	out.UseCRLF = true
	for _, row := range rows {
		var response, next, account string
		if row.LastResponseStatus != nil {
			response = strconv.Itoa(*row.LastResponseStatus)
		}
		if row.NextAttemptAt != nil {
			next = row.NextAttemptAt.UTC().Format(layout)
		}
		if row.Account != nil {
			account = *row.Account
		}
		_ = out.Write([]string{
			row.ID, row.WebhookID, row.EventID, asText(row.Event), row.Status, strconv.Itoa(row.AttemptCount), response, next,
			row.CreatedAt.UTC().Format(layout), asText(account), asText(strings.Join(row.Tags, "\n")),
		})
	}
	out.Flush()
}

// formula finds what a spreadsheet would compute: a sign, also in its full-width form, at the start of a
// cell. In many countries a spreadsheet splits lines at semicolons, and then the quotes of a later field
// do not hold it together. So a cell may also start after a semicolon, a tab or a line break.
var formula = regexp.MustCompile(`(^|[;\t\r\n])([\s"]*[=+\-@＝＋－＠])`)

// asText puts an apostrophe before whatever a spreadsheet would take for a formula.
func asText(cell string) string {
	if !strings.ContainsAny(cell, "=+-@＝＋－＠") {
		return cell
	}
	return formula.ReplaceAllString(cell, "$1'$2")
}
