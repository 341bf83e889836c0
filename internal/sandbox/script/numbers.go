package script

import "bytes"

// hasUnusualNumber reports whether JSON text may have a number that JavaScript would not write back
// digit for digit. Most have none, and are spared the much slower way that keeps the digits.
func hasUnusualNumber(text []byte) bool {
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case c == '"':
			for i++; i < len(text) && text[i] != '"'; i++ {
				if text[i] == '\\' {
					i++
				}
			}
		case c == '-' || '0' <= c && c <= '9':
			length := len(text[i:]) - len(bytes.TrimLeft(text[i:], "0123456789+-.eE"))
			if !isUsual(text[i : i+length]) {
				return true
			}
			i += length - 1
		}
	}
	return false
}

func isUsual(number []byte) bool {
	const exactDigits = 15
	digits := bytes.TrimPrefix(number, []byte("-"))
	switch {
	case len(digits) > exactDigits, bytes.ContainsAny(digits, "eE"), string(number) == "-0":
		return false
	case bytes.IndexByte(digits, '.') < 0:
		return true
	}
	// JavaScript drops a fraction's last zeros, and writes a tiny number with an exponent.
	return digits[len(digits)-1] != '0' && !bytes.HasPrefix(digits, []byte("0.000000"))
}
