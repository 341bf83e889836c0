package main

import (
	"io"
	"log/slog"
	"net/http"
	"os"
	"strings"
	"sync/atomic"
)

const (
	// providerPorts keep the sender from running short of local ports, of which it has a range for each.
	providerPorts = 100
	// A request for outagePath starts the outage.
	outagePath = "/outage"
)

// serveProvider is a hosting provider whose receivers answer until its outage, and then all hang. It
// is a process of its own so that its sockets do not count against the benchmark's limit on files,
// and it keeps each only as long as the sender does. The URL that it logs is a list, with commas.
func serveProvider() (err error) {
	var out atomic.Bool
	server := &http.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		_, _ = io.Copy(io.Discard, req.Body) // only then does the server notice that the sender has hung up
		if req.URL.Path == outagePath {
			out.Store(true)
		} else if out.Load() {
			<-req.Context().Done()
		}
		w.WriteHeader(http.StatusNoContent)
	})}
	urls := make([]string, providerPorts)
	for i := range urls {
		if urls[i], err = listen(server); err != nil {
			return err
		}
	}
	slog.New(slog.NewJSONHandler(os.Stderr, nil)).Info("serving", "url", strings.Join(urls, ","))
	select {}
}
