package main

import (
	"fmt"
	"strings"
)

var typeScript = notation{
	simple:   map[string]string{"string": "string", "integer": "number", "number": "number", "boolean": "boolean", "null": "null"},
	anything: "unknown", list: "%s[]", mapOfText: "Record<string, %s>",
}

func typeScriptComment(indent, text string) string {
	lines := wrap(strings.ReplaceAll(text, "*/", `*\/`))
	switch len(lines) {
	case 0:
		return ""
	case 1:
		return indent + "/** " + lines[0] + " */\n"
	}
	return indent + "/**\n" + indent + " * " + strings.Join(lines, "\n"+indent+" * ") + "\n" + indent + " */\n"
}

func typeScriptTypes(m *model) string {
	var out strings.Builder
	out.WriteString("// " + notice + "\n\n/** A Date, RFC 3339 with a zone, a date such as 2026-03-25, or Unix seconds. */\n" +
		"export type Time = Date | string | number;\n")
	for _, name := range m.types {
		s := m.schemas[name]
		if s.Enum != nil {
			words := " " + quoted(s.Enum, " | ")
			if len(words) > 80 {
				words = "\n  | " + quoted(s.Enum, "\n  | ")
			}
			fmt.Fprintf(&out, "\nexport type %s =%s;\n", name, words)
			continue
		}
		types, optional := typeScript, ""
		if s.isInput() {
			types.list, optional = "readonly %s[]", " | undefined"
		}
		fmt.Fprintf(&out, "\nexport interface %s {\n", name)
		for _, f := range s.fields() {
			kind := types.write(f.schema)
			out.WriteString(typeScriptComment("  ", f.Description))
			switch {
			case f.required:
				fmt.Fprintf(&out, "  %s: %s;\n", f.name, kind)
			case kind == types.anything:
				fmt.Fprintf(&out, "  %s?: %s;\n", f.name, kind)
			default:
				fmt.Fprintf(&out, "  %s?: %s%s;\n", f.name, kind, optional)
			}
		}
		out.WriteString("}\n")
	}
	return out.String()
}

func typeScriptRoutes(m *model) string {
	var out strings.Builder
	out.WriteString("// " + notice + `

import { Pager } from "./pager.js";
import type { CallOptions } from "./settings.js";
import type { Transport } from "./transport.js";
import type * as api from "./types.js";

/** The methods that follow from a route's description alone. */
export abstract class Routes {
  readonly #transport: Transport;

  protected constructor(transport: Transport) {
    this.#transport = transport;
  }
`)
	for _, call := range m.methods {
		out.WriteString("\n" + typeScriptComment("  ", call.doc) + typeScriptMethod(call))
	}
	return out.String() + "}\n"
}

func typeScriptMethod(call method) string {
	var parameters string
	if call.parameter != "" {
		parameters = call.parameter + ": string, "
	}
	if call.inputRequired {
		parameters += call.place + ": api." + call.input + ", "
	} else if call.input != "" {
		parameters += call.place + ": api." + call.input + " = {}, "
	}
	parts := fmt.Sprintf("method: %q, path: %q", call.verb, call.path)
	for _, o := range call.options(call.place, "true") {
		if parts += ", " + o.name; o.value != o.name {
			parts += ": " + o.value
		}
	}
	result, action := "Promise<void>", "this.#transport.perform("
	if call.reply != nil {
		reply := typeScript.write(call.reply)
		if call.reply.Ref != "" {
			reply = "api." + reply
		}
		if result, action = "Promise<"+reply+">", "this.#transport.fetch("; call.list {
			result, action = "Pager<"+reply+">", "new Pager(this.#transport, "
		}
	}
	return fmt.Sprintf("  %s(%soptions?: CallOptions): %s {\n    return %s{ %s }, options);\n  }\n", call.id, parameters, result, action, parts)
}
