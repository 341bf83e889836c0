// Package spelling finds what someone may have meant to type.
package spelling

import "strings"

// Nearest returns the known text that takes the fewest slips to mistype as typed, in any letter case, or
// "" if each takes more than mostSlips.
func Nearest(typed string, known []string, mostSlips int) (nearest string) {
	typed = strings.ToLower(typed)
	for _, text := range known {
		if max(len(text)-len(typed), len(typed)-len(text)) > mostSlips {
			continue
		}
		if slips := editDistance(typed, strings.ToLower(text)); slips <= mostSlips {
			nearest, mostSlips = text, slips-1
		}
	}
	return nearest
}

// editDistance counts the bytes to add, remove or replace to turn a into b.
func editDistance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0]++
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
