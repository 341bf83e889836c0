package compat

import (
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

var (
	pathParameter = regexp.MustCompile(`\{[^}]*\}`)
	errorCode     = regexp.MustCompile(`[A-Z][A-Z_]{3,}`)
)

// OpenAPI compares two OpenAPI documents. The current one must accept every request that the
// released one accepted, and guarantee as much about each reply.
func OpenAPI(released, current []byte) ([]string, error) {
	var c documents
	if err := errors.Join(json.Unmarshal(released, &c.old), json.Unmarshal(current, &c.now)); err != nil {
		return nil, fmt.Errorf("read an OpenAPI document: %w", err)
	}
	oldRoutes, routes := routesOf(c.old), routesOf(c.now)
	if len(oldRoutes) == 0 {
		return nil, errors.New("the released OpenAPI document has no routes")
	}
	var f findings
	for _, key := range names(oldRoutes) {
		old := oldRoutes[key]
		now, ok := routes[key]
		if !ok {
			f.add(old.name, "the route is gone")
			continue
		}
		f = slices.Concat(f, c.parameters(old, now), c.body(old, now), c.responses(old, now), scopes(old, now))
	}
	return f, nil
}

// documents are the two documents, in which references are looked up.
type documents struct {
	old, now object
	// open holds the pairs of schemas that are being compared, as a schema may refer to itself.
	open []string
}

type route struct {
	name      string
	operation object
}

// routesOf keys the routes without the names of their path parameters, which no caller sends.
func routesOf(document object) map[string]route {
	routes := map[string]route{}
	for path, item := range asObject(document["paths"]) {
		for method, operation := range asObject(item) {
			if operation := asObject(operation); operation != nil {
				name := strings.ToUpper(method) + " " + path
				routes[pathParameter.ReplaceAllString(name, "{}")] = route{name, operation}
			}
		}
	}
	return routes
}

// resolve follows a reference within the document, if value is one.
func resolve(document object, value any) object {
	ref, ok := asObject(value)["$ref"].(string)
	if !ok {
		return asObject(value)
	}
	target := document
	for name := range strings.SplitSeq(strings.TrimPrefix(ref, "#/"), "/") {
		target = asObject(target[name])
	}
	return target
}

func parametersOf(document object, r route) map[string]object {
	found := map[string]object{}
	for _, parameter := range asList(r.operation["parameters"]) {
		p := resolve(document, parameter)
		name := fmt.Sprint(p["name"])
		switch p["in"] {
		case "path":
			name = fmt.Sprint(1 + slices.Index(pathParameter.FindAllString(r.name, -1), "{"+name+"}"))
		case "header":
			name = strings.ToLower(name)
		}
		found[fmt.Sprint(p["in"], " parameter ", name)] = p
	}
	return found
}

func (c documents) parameters(old, now route) (f findings) {
	before, after := parametersOf(c.old, old), parametersOf(c.now, now)
	for _, name := range names(before) {
		if after[name] == nil {
			f.add(old.name+" "+name, "is gone")
		} else {
			f = append(f, c.schema(old.name+" "+name, request, before[name]["schema"], after[name]["schema"])...)
		}
	}
	for _, name := range names(after) {
		if after[name]["required"] == true && before[name]["required"] != true {
			f.add(old.name+" "+name, "is now required")
		}
	}
	return f
}

func (c documents) body(old, now route) (f findings) {
	before, after := resolve(c.old, old.operation["requestBody"]), resolve(c.now, now.operation["requestBody"])
	if after["required"] == true && before["required"] != true {
		f.add(old.name+" body", "is now required")
	}
	return append(f, c.content(old.name+" body", request, before, after)...)
}

func (c documents) content(where string, way direction, before, after object) (f findings) {
	for kind, media := range asObject(before["content"]) {
		if now, ok := asObject(after["content"])[kind]; ok {
			f = append(f, c.schema(where, way, asObject(media)["schema"], asObject(now)["schema"])...)
		} else {
			f.add(where, "%s is gone", kind)
		}
	}
	return f
}

func (c documents) responses(old, now route) (f findings) {
	for status, response := range asObject(old.operation["responses"]) {
		where := old.name + " reply " + status
		before, after := resolve(c.old, response), resolve(c.now, asObject(now.operation["responses"])[status])
		succeeds := strings.HasPrefix(status, "2")
		if after == nil {
			if succeeds {
				f.add(where, "is gone")
			}
			continue
		}
		if !succeeds {
			// All routes share their errors, whose descriptions list the codes.
			where = "reply " + status
			codes := errorCode.FindAllString(fmt.Sprint(after["description"]), -1)
			for _, code := range errorCode.FindAllString(fmt.Sprint(before["description"]), -1) {
				if !slices.Contains(codes, code) {
					f.add(where, "the error code %s is gone", code)
				}
			}
		}
		f = slices.Concat(f, c.content(where, reply, before, after), c.headers(where, before, after))
	}
	return f
}

func (c documents) headers(where string, before, after object) (f findings) {
	for name, header := range asObject(before["headers"]) {
		where := where + " header " + name
		switch old, now := resolve(c.old, header), resolve(c.now, asObject(after["headers"])[name]); {
		case now == nil:
			f.add(where, "is gone")
		case old["required"] == true && now["required"] != true:
			f.add(where, "is no longer guaranteed")
		default:
			f = append(f, c.schema(where, reply, old["schema"], now["schema"])...)
		}
	}
	return f
}

// scopes checks that each way of being admitted to a route is still enough.
func scopes(old, now route) (f findings) {
	before, after := asList(old.operation["security"]), asList(now.operation["security"])
	if len(after) == 0 {
		return nil
	}
	if len(before) == 0 {
		f.add(old.name, "now needs a key")
	}
	for _, held := range before {
		if !slices.ContainsFunc(after, func(needed any) bool { return meets(asObject(held), asObject(needed)) }) {
			f.add(old.name, "%s is no longer enough to call it", show(held))
		}
	}
	return f
}

func meets(held, needed object) bool {
	for scheme, scopes := range needed {
		if held[scheme] == nil || len(lacking(asList(held[scheme]), asList(scopes))) > 0 {
			return false
		}
	}
	return true
}
