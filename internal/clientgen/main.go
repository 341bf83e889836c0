// Command clientgen writes the types and the plain methods of the Node and Python clients from the API's
// OpenAPI document. After a change to the API, run this in the repository's root:
//
//	go run ./internal/clientgen
package main

import (
	"encoding/json"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"os"

	"github.com/sealpost/sealpost/internal/access"
	"github.com/sealpost/sealpost/internal/api"
)

const notice = "Code generated from /openapi.json by `go run ./internal/clientgen`. DO NOT EDIT."

func main() {
	log.SetFlags(0)
	if _, err := os.Stat("internal/clientgen"); err != nil {
		log.Fatal("run this in the repository's root")
	}
	files, err := generate()
	if err != nil {
		log.Fatal(err)
	}
	for name, text := range files {
		if err := os.WriteFile(name, []byte(text), 0o644); err != nil {
			log.Fatal(err)
		}
	}
}

// generate returns the text of each file by its path in the repository.
func generate() (map[string]string, error) {
	doc, err := served()
	if err != nil {
		return nil, err
	}
	m, err := modelOf(doc)
	if err != nil {
		return nil, err
	}
	return map[string]string{
		"sdk/node/src/client/types.ts":          typeScriptTypes(m),
		"sdk/node/src/client/routes.ts":         typeScriptRoutes(m),
		"sdk/python/sealpost/client/types.py":   pythonTypes(m),
		"sdk/python/sealpost/client/_routes.py": pythonRoutes(m),
	}, nil
}

// served returns the document of a node with the default settings. That needs no database.
func served() (doc document, err error) {
	gate, err := access.New(nil, nil, access.Config{})
	if err != nil {
		return doc, err
	}
	reply := httptest.NewRecorder()
	api.New(api.Config{Access: gate}).ServeHTTP(reply, httptest.NewRequest(http.MethodGet, "https://localhost/openapi.json", nil))
	if reply.Code != http.StatusOK {
		return doc, fmt.Errorf("/openapi.json answers %d: %s", reply.Code, reply.Body)
	}
	err = json.Unmarshal(reply.Body.Bytes(), &doc)
	return doc, err
}
