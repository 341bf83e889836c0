package main

import (
	"fmt"
	"regexp"
	"strings"
)

const pythonHeader = "# " + notice + "\n# fmt: off\n# ruff: noqa: E501, RUF100\n"

var python = notation{
	simple:   map[string]string{"string": "str", "integer": "int", "number": "float", "boolean": "bool", "null": "None"},
	anything: "Any", list: "list[%s]", mapOfText: "dict[str, %s]",
}

func docstring(indent, text string) string {
	lines := wrap(strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace(text))
	if lines == nil {
		return ""
	}
	return indent + `"""` + strings.Join(lines, "\n"+indent) + `"""` + "\n"
}

var wordStart = regexp.MustCompile(`([a-z])([A-Z])`)

func snakeCase(name string) string {
	return strings.ToLower(wordStart.ReplaceAllString(name, "${1}_$2"))
}

func pythonTypes(m *model) string {
	var out strings.Builder
	out.WriteString(pythonHeader + `"""What the API takes and returns. Each object is a plain dict, and each time in a reply is RFC 3339 text."""

from datetime import date, datetime
from typing import Any, Literal

from typing_extensions import NotRequired, TypedDict

Time = datetime | date | str | float
"""A datetime with a zone, a date, either as RFC 3339 text, or Unix seconds."""
`)
	for _, name := range m.types {
		s := m.schemas[name]
		if s.Enum != nil {
			words := quoted(s.Enum, ", ")
			if len(words) > 80 {
				words = "\n    " + quoted(s.Enum, ",\n    ") + ",\n"
			}
			fmt.Fprintf(&out, "\n\n%s = Literal[%s]\n", name, words)
			continue
		}
		fmt.Fprintf(&out, "\n\nclass %s(TypedDict):\n", name)
		for _, f := range s.fields() {
			kind := python.write(f.schema)
			if !f.required {
				kind = "NotRequired[" + kind + "]"
			}
			fmt.Fprintf(&out, "    %s: %s\n%s", f.name, kind, docstring("    ", f.Description))
		}
	}
	return out.String()
}

func pythonRoutes(m *model) string {
	var out strings.Builder
	out.WriteString(pythonHeader + `
from typing import Any, cast

from typing_extensions import Unpack

from . import types
from ._async import AsyncTransport
from ._call import Call
from ._pager import AsyncPager, Pager
from ._sync import Transport
`)
	for _, prefix := range []string{"", "Async"} {
		fmt.Fprintf(&out, "\n\nclass %sRoutes(%[1]sTransport):\n%s", prefix, docstring("    ", "The methods that follow from a route's description alone."))
		for _, call := range m.methods {
			out.WriteString("\n" + pythonMethod(call, prefix))
		}
	}
	return out.String()
}

// pythonMethod writes a method of the class whose name starts with prefix.
func pythonMethod(call method, prefix string) string {
	parameters := "self"
	if call.parameter != "" {
		// Without the slash it would clash with the id in a fetched object that is sent back.
		parameters += ", " + call.parameter + ": str, /"
	}
	if call.input != "" {
		parameters += ", **fields: Unpack[types." + call.input + "]"
	}
	parts := fmt.Sprintf("%q, %q", call.verb, call.path)
	for _, o := range call.options("fields", "True") {
		parts += ", " + snakeCase(o.name) + "=" + o.value
	}
	def, await := "def", ""
	if prefix != "" && !call.list {
		def, await = "async def", "await "
	}
	result, action := "None", await+"self._perform(call)"
	if call.reply != nil {
		if result = python.write(call.reply); call.reply.Ref != "" {
			result = "types." + result
		}
		if action = "return cast(" + result + ", " + await + "self._fetch(call))"; call.list {
			result, action = prefix+"Pager["+result+"]", "return "+prefix+"Pager(self._fetch, call)"
		}
	}
	return fmt.Sprintf("    %s %s(%s) -> %s:\n%s        call = Call(%s)\n        %s\n",
		def, snakeCase(call.id), parameters, result, docstring("        ", call.doc), parts, action)
}
