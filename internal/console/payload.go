package console

import (
	"encoding/json"
	"html/template"
	"strings"
	"unicode"
	"unicode/utf8"
)

const (
	// maxShown bounds the text of a payload on a page, indentation included, and maxSample that of
	// JSON which comes many to a page.
	maxShown  = 96 << 10
	maxSample = 12 << 10
	// maxIndent keeps deeply nested data on the screen.
	maxIndent = 24
)

// jsonView is JSON text laid out for reading.
type jsonView struct {
	HTML template.HTML
	Size string
	// Cut says that only the start is shown.
	Cut bool
	// Exact is the text as it was given, for copying; empty if it is cut.
	Exact template.HTML
}

// showJSON indents and colours valid JSON, up to limit bytes of output. It changes white space
// between tokens and nothing else: numbers, escapes, repeated keys and their order stay as they are.
// encoding/json.Indent cannot stop early, and turns a deeply nested megabyte into hundreds.
func showJSON(text string, limit int) jsonView {
	var out strings.Builder
	depth, room, rest, previous := 0, limit, text, byte(0)
	newLine := func() {
		indent := 2 * min(max(depth, 0), maxIndent)
		out.WriteString("\n" + strings.Repeat(" ", indent))
		room -= 1 + indent
	}
	for rest = skipSpace(rest); rest != "" && room > 0; rest = skipSpace(rest) {
		token := nextToken(rest)
		opened, closing := previous == '{' || previous == '[', token == "}" || token == "]"
		if closing {
			depth--
		}
		if opened != closing || previous == ',' {
			newLine()
		}
		class := tokenClass(token, rest[len(token):])
		shown := cut(token, max(room, utf8.UTFMax))
		if class != "" {
			out.WriteString(`<span class="` + class + `">` + template.HTMLEscapeString(shown) + `</span>`)
		} else {
			out.WriteString(shown)
		}
		switch token {
		case "{", "[":
			depth++
		case ":":
			out.WriteByte(' ')
		}
		previous, rest, room = token[0], rest[len(shown):], room-len(token)
	}
	view := jsonView{HTML: template.HTML(out.String()), Size: byteSize(len(text)), Cut: rest != ""}
	if !view.Cut && len(text) <= limit {
		// An HTML parser turns a bare carriage return into a line feed.
		view.Exact = template.HTML(strings.ReplaceAll(template.HTMLEscapeString(text), "\r", "&#13;"))
	}
	return view
}

const (
	jsonSpace       = " \t\r\n"
	jsonPunctuation = "{}[],:"
)

func skipSpace(text string) string { return strings.TrimLeft(text, jsonSpace) }

func nextToken(text string) string {
	if text[0] == '"' {
		for i := 1; i < len(text); i++ {
			switch text[i] {
			case '\\':
				i++
			case '"':
				return text[:i+1]
			}
		}
	} else if end := strings.IndexAny(text, jsonSpace+jsonPunctuation); end >= 0 {
		return text[:max(end, 1)]
	}
	return text
}

// tokenClass returns "" for punctuation alone, which needs no escaping.
func tokenClass(token, after string) string {
	switch {
	case strings.Contains(jsonPunctuation, token[:1]):
		return ""
	case token[0] != '"':
		return "n"
	case strings.HasPrefix(skipSpace(after), ":"):
		return "k"
	}
	return "s"
}

// responseView is the body of a response made fit to read.
type responseView struct {
	HTML   template.HTML
	Binary bool
}

// showResponse lays JSON out, and gives control characters in anything else a visible form.
func showResponse(body string) responseView {
	if json.Valid([]byte(body)) {
		if view := showJSON(body, maxSample); !view.Cut {
			return responseView{HTML: view.HTML}
		}
	}
	const controlPictures = 0x2400
	var odd int
	visible := strings.Map(func(r rune) rune {
		switch {
		case r == '\n' || r == '\r' || r == '\t':
			return r
		case r < ' ':
			r += controlPictures
		case unicode.IsControl(r) || r == utf8.RuneError:
			r = utf8.RuneError
		default:
			return r
		}
		odd++
		return r
	}, body)
	return responseView{HTML: template.HTML(template.HTMLEscapeString(visible)), Binary: odd*5 > utf8.RuneCountInString(body)}
}

// preview returns the start of an event's data for one line of a list.
func preview(data []byte) string {
	return shorten(string(data[:min(len(data), previewLength+1)]), previewLength)
}

const previewLength = 160
