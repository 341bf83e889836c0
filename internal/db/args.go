package db

import "strconv"

// Args collects the arguments of a statement that is put together from parts.
type Args []any

// Add appends a value and returns its placeholder.
func (a *Args) Add(value any) string {
	*a = append(*a, value)
	return "$" + strconv.Itoa(len(*a))
}

// Column returns one value from each row, to be sent as an array and read with unnest.
func Column[Row, Value any](rows []Row, value func(Row) Value) []Value {
	column := make([]Value, len(rows))
	for i, row := range rows {
		column[i] = value(row)
	}
	return column
}
