package console

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
)

// shellQuote returns text as one word of a POSIX shell. What a reader could not see, or a terminal
// would act on, is written by printf, so the word shows what it holds and still gives the exact bytes.
func shellQuote(text string) string {
	var word strings.Builder
	word.WriteByte('\'')
	for text != "" {
		plain := strings.IndexFunc(text, unseen)
		if plain < 0 {
			plain = len(text)
		}
		word.WriteString(strings.ReplaceAll(text[:plain], `'`, `'\''`))
		hidden := text[plain:]
		text = strings.TrimLeftFunc(hidden, unseen)
		if hidden = hidden[:len(hidden)-len(text)]; hidden == "" {
			continue
		}
		word.WriteString(`'"$(printf '`)
		for _, b := range []byte(hidden) {
			switch b {
			case '\t':
				word.WriteString(`\t`)
			case '\r':
				word.WriteString(`\r`)
			default:
				fmt.Fprintf(&word, `\%03o`, b)
			}
		}
		word.WriteString(`')"'`)
	}
	return word.String() + "'"
}

// unseen reports whether r is a control, a mark of direction, a blank other than the space, or a
// byte that is not UTF-8. A line feed shows as a new line, and the shell would drop it from printf's output.
func unseen(r rune) bool {
	const brailleBlank, objectReplacement = '\u2800', '\uFFFC'
	return r != '\n' && (!unicode.IsPrint(r) || r == utf8.RuneError || r == brailleBlank || r == objectReplacement ||
		unicode.In(r, unicode.Other_Default_Ignorable_Code_Point, unicode.Variation_Selector))
}
