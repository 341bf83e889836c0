package attempt

import (
	"iter"
	"slices"
	"sort"
	"strings"
)

// needleSize bounds each comparison. A longer value is looked for in pieces of this size, which
// also finds most of one that the receiver has shortened.
const needleSize = 32

// needles is a set of texts to look for. A look-up is one binary search, however alike they are.
// A space and a plus sign count as equal, since forms write one as the other.
type needles struct {
	sorted []string
	// prefix holds, for each needle, the index of the longest other one that it starts with, or -1.
	prefix []int32
	// starts has a bit for the hash of each needle's first two bytes, which spares most searches.
	starts [64]uint64
	// shortest is the length of the shortest needle.
	shortest int
}

func newNeedles(texts []string) needles {
	n := needles{shortest: needleSize}
	for _, text := range texts {
		text = strings.ReplaceAll(text, "+", " ")
		for at := 0; at+needleSize < len(text); at += needleSize {
			n.sorted = append(n.sorted, text[at:at+needleSize])
		}
		n.sorted = append(n.sorted, text[max(0, len(text)-needleSize):])
	}
	slices.Sort(n.sorted)
	n.sorted = slices.Clone(slices.Compact(n.sorted))
	n.prefix = make([]int32, len(n.sorted))
	for i, needle := range n.sorted {
		p := int32(i - 1)
		for p >= 0 && !strings.HasPrefix(needle, n.sorted[p]) {
			p = n.prefix[p]
		}
		n.prefix[i], n.shortest = p, min(n.shortest, len(needle))
		if len(needle) == 1 {
			n.starts[fold(needle[0])%64] = ^uint64(0)
		} else {
			n.starts[fold(needle[0])%64] |= 1 << (fold(needle[1]) % 64)
		}
	}
	return n
}

func fold(c byte) byte {
	if c == '+' {
		return ' '
	}
	return c
}

// mayStart is false for most texts that start with no needle, and true for all that do.
func (n *needles) mayStart(text []byte) bool {
	seconds := n.starts[fold(text[0])%64]
	return seconds != 0 && (len(text) == 1 || seconds>>(fold(text[1])%64)&1 != 0)
}

func folded(buffer *[needleSize]byte, text []byte) []byte {
	key := buffer[:min(len(text), needleSize)]
	for i := range key {
		key[i] = fold(text[i])
	}
	return key
}

// sizesAt yields the length of each needle that text starts with, longest first.
func (n *needles) sizesAt(text []byte) iter.Seq[int] {
	return func(yield func(int) bool) {
		var buffer [needleSize]byte
		key := folded(&buffer, text)
		i := int32(sort.Search(len(n.sorted), func(i int) bool { return n.sorted[i] > string(key) })) - 1
		for ; i >= 0; i = n.prefix[i] {
			if needle := n.sorted[i]; len(needle) <= len(key) && needle == string(key[:len(needle)]) && !yield(len(needle)) {
				return
			}
		}
	}
}

// anyStartsWith reports whether text, which is at most needleSize long, is the start of a needle.
func (n *needles) anyStartsWith(text []byte) bool {
	var buffer [needleSize]byte
	key := folded(&buffer, text)
	i := sort.Search(len(n.sorted), func(i int) bool { return n.sorted[i] >= string(key) })
	return i < len(n.sorted) && len(n.sorted[i]) >= len(key) && n.sorted[i][:len(key)] == string(key)
}
