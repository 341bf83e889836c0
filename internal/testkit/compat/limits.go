package compat

import (
	"reflect"
	"regexp"
	"regexp/syntax"
	"strings"
	"unicode/utf8"
)

// limits checks that the constraints on an input are no tighter than they were.
func limits(where string, old, now object) findings {
	f := lostValues(where, old, now)
	if old["enum"] == nil && now["enum"] != nil {
		f.add(where, "now takes only %s", show(now["enum"]))
	}
	if old["default"] != nil && !reflect.DeepEqual(old["default"], now["default"]) {
		f.add(where, "the default was %s and is %s", show(old["default"]), show(now["default"]))
	}
	if typeOf(old) == "string" && now["format"] != nil && now["format"] != old["format"] {
		f.add(where, "must now be a %s", now["format"])
	}
	for _, keyword := range []string{"uniqueItems", "multipleOf", "const", "not", "allOf"} {
		if now[keyword] != nil && !reflect.DeepEqual(old[keyword], now[keyword]) {
			f.add(where, "%s is now %s", keyword, show(now[keyword]))
		}
	}
	for _, keyword := range []string{"minimum", "exclusiveMinimum", "minItems", "minProperties"} {
		f = append(f, bound(where, keyword, -1, old, now)...)
	}
	for _, keyword := range []string{"maximum", "exclusiveMaximum", "maxItems", "maxProperties"} {
		f = append(f, bound(where, keyword, 1, old, now)...)
	}
	if old["pattern"] != nil {
		return append(f, patternedText(where, old, now)...)
	}
	if now["pattern"] != nil {
		f.add(where, "must now match %s", now["pattern"])
	}
	return append(append(f, bound(where, "minLength", -1, old, now)...), bound(where, "maxLength", 1, old, now)...)
}

// bound compares one limit. Wider is 1 if a greater number allows more, and -1 if a smaller one does.
func bound(where, keyword string, wider float64, old, now object) (f findings) {
	before, wasLimited := old[keyword].(float64)
	after, limited := now[keyword].(float64)
	if limited && (!wasLimited || after*wider < before*wider) {
		f.add(where, "%s was %s and is %s", keyword, show(old[keyword]), show(after))
	}
	return f
}

// samples is enough picks to try every ASCII character of a class, and some beyond.
const samples = 256

// patternedText tries texts that fit the old pattern against the new limits. A pattern also
// implies lengths, so comparing the keywords one by one would take a wider rule for a break.
func patternedText(where string, old, now object) (f findings) {
	pattern, _ := old["pattern"].(string)
	tree, err := syntax.Parse(pattern, syntax.Perl)
	if err != nil {
		f.add(where, "the released pattern cannot be compared: %v", err)
		return f
	}
	wasValid, isValid := textRule(old), textRule(now)
	for pick := range samples {
		for _, long := range []bool{false, true} {
			if text := sample(tree, pick, long); wasValid(text) && !isValid(text) {
				f.add(where, "no longer takes %s (%d characters)", show(text), utf8.RuneCountInString(text))
				return f
			}
		}
	}
	return nil
}

// textRule returns a schema's test of a text. A pattern that does not compile passes nothing.
func textRule(schema object) func(string) bool {
	source, _ := schema["pattern"].(string)
	pattern, err := regexp.Compile(source)
	shortest, _ := schema["minLength"].(float64)
	longest, limited := schema["maxLength"].(float64)
	return func(text string) bool {
		length := float64(utf8.RuneCountInString(text))
		return err == nil && length >= shortest && (!limited || length <= longest) && pattern.MatchString(text)
	}
}

// sample writes a shortest or a longest match. Pick chooses among characters and alternatives.
func sample(re *syntax.Regexp, pick int, long bool) string {
	const endless = 1000
	repeat := func(least, most int) string {
		if most < 0 {
			most = least + endless
		}
		if !long {
			most = least
		}
		return strings.Repeat(sample(re.Sub[0], pick, long), most)
	}
	switch re.Op {
	case syntax.OpLiteral:
		return string(re.Rune)
	case syntax.OpAnyChar, syntax.OpAnyCharNotNL:
		return string(rune(' ' + pick))
	case syntax.OpCharClass:
		return member(re.Rune, pick)
	case syntax.OpAlternate:
		return sample(re.Sub[pick%len(re.Sub)], pick, long)
	case syntax.OpQuest:
		return repeat(0, 1)
	case syntax.OpStar:
		return repeat(0, -1)
	case syntax.OpPlus:
		return repeat(1, -1)
	case syntax.OpRepeat:
		return repeat(re.Min, re.Max)
	}
	var text strings.Builder
	for _, part := range re.Sub {
		text.WriteString(sample(part, pick, long))
	}
	return text.String()
}

// member counts pick characters into a class, which is given as pairs of first and last.
func member(ranges []rune, pick int) string {
	for i := 0; len(ranges) > 0; i = (i + 2) % len(ranges) {
		size := int(ranges[i+1]-ranges[i]) + 1
		if pick < size {
			return string(ranges[i] + rune(pick))
		}
		pick -= size
	}
	return ""
}
