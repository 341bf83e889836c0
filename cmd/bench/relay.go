package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/signing"
)

// relay is the baseline: it makes the same requests as Sealpost, with net/http, and neither
// authenticates nor stores. It answers once it has forwarded, so it needs no queue.
type relay struct {
	targets []string
	secret  signing.Secret
	client  *http.Client
}

// targetHeader has the index of the only target that an event is for. Without it, the event is for all.
const targetHeader = "X-Target"

// withRelay gives fn a load on a new relay, and its receiver. With several ports, each event goes to the next of them.
func (b *bench) withRelay(ctx context.Context, fanOut, ports int, fn func(*process, *load, *receiver) error) error {
	r, err := startReceiver(fanOut)
	if err != nil {
		return err
	}
	defer r.close()
	targets, tenants := r.urls(), []tenant{{publisher: http.Header{}}}
	if ports > 1 {
		if targets, err = r.ports(ports); err != nil {
			return err
		}
		tenants = make([]tenant, ports)
		for i := range tenants {
			tenants[i].publisher = http.Header{targetHeader: {strconv.Itoa(i)}}
		}
	}
	relay, err := launchSelf(ctx, "--relay", strings.Join(targets, ","))
	if err != nil {
		return err
	}
	defer relay.kill()
	return fn(relay, b.newLoad(relay.url, tenants, smallEvent), r)
}

func serveRelay(targets []string) error {
	socket, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	slog.New(slog.NewJSONHandler(os.Stderr, nil)).Info("serving", "url", "http://"+socket.Addr().String())
	client := &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 1024, DisableCompression: true}}
	return http.Serve(socket, &relay{targets: targets, secret: signing.GenerateSecret(), client: client})
}

func (r *relay) ServeHTTP(w http.ResponseWriter, req *http.Request) {
	var event struct {
		Event string
		Data  json.RawMessage
	}
	published, err := io.ReadAll(req.Body)
	if err == nil {
		err = json.Unmarshal(published, &event)
	}
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	id, now := ids.Event(ids.NewLong()), time.Now().UTC()
	members := fmt.Sprintf(`"event":%q,"event_id":%q,"created_at":%q`, event.Event, id, now.Format(time.RFC3339Nano))
	body := fmt.Appendf(nil, `{%s,"data":%s}`, members, event.Data)
	targets := r.targets
	if only := req.Header.Get(targetHeader); only != "" {
		i, _ := strconv.Atoi(only)
		targets = targets[i : i+1]
	}
	for _, target := range targets {
		header := http.Header{
			"Content-Type":        {"application/json"},
			"X-Ariftly-Signature": {r.secret.SignBody(body)},
			"X-Ariftly-Event":     {event.Event},
			"X-Ariftly-Delivery":  {id},
			"X-Ariftly-Attempt":   {"1"},
			"Webhook-Id":          {id},
			"Webhook-Timestamp":   {strconv.FormatInt(now.Unix(), 10)},
			"Webhook-Signature":   {r.secret.SignStandard(id, now, body)},
		}
		if _, err := fetch(context.Background(), r.client, http.MethodPost, target, header, bytes.NewReader(body)); err != nil {
			http.Error(w, err.Error(), http.StatusBadGateway)
			return
		}
	}
	w.WriteHeader(http.StatusAccepted)
	_, _ = io.WriteString(w, "{"+members+"}")
}
