package term

import (
	"io"
	"strings"
)

// Table writes rows in aligned columns. Rows may come in several calls; a column then only widens.
type Table struct {
	Out io.Writer
	// Header, if set, goes before the first rows.
	Header []string

	widths []int
}

// Write escapes the cells and writes the rows. An empty cell shows as "-".
func (t *Table) Write(rows ...[]string) error {
	if len(rows) == 0 {
		return nil
	}
	if t.Header != nil {
		rows, t.Header = append([][]string{t.Header}, rows...), nil
	}
	shown := make([][]string, len(rows))
	for i, row := range rows {
		for column, cell := range row {
			if cell = Line(cell); cell == "" {
				cell = "-"
			}
			if column == len(t.widths) {
				t.widths = append(t.widths, 0)
			}
			t.widths[column] = max(t.widths[column], columns(cell))
			shown[i] = append(shown[i], cell)
		}
	}
	var text strings.Builder
	for _, row := range shown {
		for column, cell := range row {
			if text.WriteString(cell); column < len(row)-1 {
				text.WriteString(strings.Repeat(" ", t.widths[column]-columns(cell)+2))
			}
		}
		text.WriteByte('\n')
	}
	_, err := io.WriteString(t.Out, text.String())
	return err
}
