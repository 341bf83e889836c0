package svix_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/go-chi/chi/v5"
	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/sealpost/sealpost/internal/svix"
	"github.com/sealpost/sealpost/internal/testkit"
)

// description is Svix's OpenAPI document, which is not ours to keep here. With SVIX_OPENAPI naming that file,
// every reply in this package's tests is checked against it.
type description struct {
	paths    object
	router   *chi.Mux
	mu       sync.Mutex
	compiler *jsonschema.Compiler
}

// theDescription is nil without the file.
var theDescription = sync.OnceValue(func() *description {
	name := os.Getenv("SVIX_OPENAPI")
	if name == "" {
		return nil
	}
	document := testkit.Must(jsonschema.UnmarshalJSON(bytes.NewReader(testkit.Must(os.ReadFile(name))))).(object)
	spellOutNull(document)
	d := &description{paths: document["paths"].(object), router: chi.NewRouter(), compiler: jsonschema.NewCompiler()}
	d.compiler.AssertFormat()
	testkit.Must(0, d.compiler.AddResource("urn:svix", document))
	for path, methods := range d.paths {
		for method := range methods.(object) {
			d.router.Method(strings.ToUpper(method), path, http.NotFoundHandler())
		}
	}
	return d
})

// spellOutNull turns the nullable of OpenAPI 3.0 into JSON Schema.
func spellOutNull(value any) {
	switch v := value.(type) {
	case []any:
		for _, item := range v {
			spellOutNull(item)
		}
	case object:
		if kind, typed := v["type"].(string); typed && v["nullable"] == true {
			v["type"] = []any{kind, "null"}
		}
		for _, member := range v {
			spellOutNull(member)
		}
	}
}

// judge returns why a reply breaks the document.
func (d *description) judge(r *http.Request, status int, body []byte) error {
	path := d.router.Find(chi.NewRouteContext(), r.Method, strings.TrimSuffix(r.URL.EscapedPath(), "/"))
	var schema string
	switch method, code := strings.ToLower(r.Method), strconv.Itoa(status); {
	case status == 422:
		schema = "#/components/schemas/HTTPValidationError"
	case status >= 400:
		schema = "#/components/schemas/HttpErrorOut"
	case path == "": // an operation that only the SDKs have
		return nil
	case strings.HasSuffix(path, "/rotate") && strings.HasPrefix(r.UserAgent(), "svix-libs/2."): // newer than the document
		schema = "#/components/schemas/EndpointSecretOut"
	default:
		responses, _ := d.paths[path].(object)[method].(object)["responses"].(object)
		response, listed := responses[code].(object)
		namesSuccess := responses["200"] != nil || responses["201"] != nil || responses["202"] != nil || responses["204"] != nil
		if !listed && namesSuccess {
			return errors.New("the status is not listed")
		}
		if response["content"] == nil {
			if len(body) > 0 {
				return errors.New("it has a body")
			}
			return nil
		}
		schema = response["content"].(object)["application/json"].(object)["schema"].(object)["$ref"].(string)
	}
	d.mu.Lock()
	compiled := testkit.Must(d.compiler.Compile("urn:svix" + schema))
	d.mu.Unlock()
	value, err := jsonschema.UnmarshalJSON(bytes.NewReader(body))
	if err != nil {
		return err
	}
	return compiled.Validate(value)
}

type roundTripper func(*http.Request) (*http.Response, error)

func (f roundTripper) RoundTrip(r *http.Request) (*http.Response, error) { return f(r) }

// described returns a transport that fails the test for a reply that breaks the document.
func described(t *testing.T) http.RoundTripper {
	return roundTripper(func(r *http.Request) (*http.Response, error) {
		resp, err := http.DefaultTransport.RoundTrip(r)
		if err != nil || theDescription() == nil || !strings.HasPrefix(r.URL.Path, "/api/v1/") {
			return resp, err
		}
		defer resp.Body.Close()
		body, err := io.ReadAll(resp.Body)
		if fault := theDescription().judge(r, resp.StatusCode, body); err == nil && fault != nil {
			t.Errorf("%s %s: the reply %d %.300s breaks Svix's description: %v", r.Method, r.URL.Path, resp.StatusCode, body, fault)
		}
		resp.Body = io.NopCloser(bytes.NewReader(body))
		return resp, err
	})
}

func TestEveryOperationOfSvixsDescriptionHasARoute(t *testing.T) {
	if theDescription() == nil {
		t.Skip("SVIX_OPENAPI names no file")
	}
	parameter := regexp.MustCompile(`\{\w+\}`)
	ours := map[string]bool{}
	for _, route := range svix.New(svix.Config{}).Extension().Routes {
		ours[parameter.ReplaceAllString(route.Pattern, "{}")] = true
	}
	for path, methods := range theDescription().paths {
		for method := range methods.(object) {
			if !ours[strings.ToUpper(method)+" "+parameter.ReplaceAllString(strings.TrimPrefix(path, "/api/v1"), "{}")] {
				t.Errorf("%s %s has no route", method, path)
			}
		}
	}
}

func TestTheManualListsEachRouteWithItsScope(t *testing.T) {
	manual := string(testkit.Must(os.ReadFile("../../docs/svix.md")))
	for _, route := range svix.New(svix.Config{}).Extension().Routes {
		scope := "`" + string(route.Scope) + "`"
		if route.Open {
			scope = "none"
		}
		if row := fmt.Sprintf("| `%s` | %s |", route.Pattern, scope); !strings.Contains(manual, row) && !strings.HasPrefix(route.Pattern, "HEAD") {
			t.Errorf("docs/svix.md lacks the row %s", row)
		}
	}
}
