// A receiver for net/http.
package main

import (
	"cmp"
	"encoding/json"
	"io"
	"log"
	"net"
	"net/http"
	"os"
	"time"

	"github.com/sealpost/sealpost/verify"
)

func main() {
	verifier, err := verify.New(verify.Config{Secrets: []string{os.Getenv("WEBHOOK_SECRET")}})
	if err != nil {
		log.Fatal(err)
	}
	http.Handle("POST /webhooks/sealpost", verifier.Middleware(http.HandlerFunc(receive)))

	socket, err := net.Listen("tcp", "127.0.0.1:"+cmp.Or(os.Getenv("PORT"), "3000"))
	if err != nil {
		log.Fatal(err)
	}
	log.Printf("listening on http://%s", socket.Addr())
	log.Fatal((&http.Server{ReadTimeout: 30 * time.Second}).Serve(socket))
}

func receive(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body) // the middleware has it in memory
	envelopes, err := verify.ParseBatch[json.RawMessage](body)
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	for _, envelope := range envelopes {
		log.Printf("received %s %s", envelope.Event, envelope.EventID)
	}
	w.WriteHeader(http.StatusNoContent)
}
