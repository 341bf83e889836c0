package cli

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/sealpost/sealpost/delivery"
	"github.com/sealpost/sealpost/internal/access"
	"github.com/sealpost/sealpost/internal/page"
	"github.com/sealpost/sealpost/internal/patch"
	"github.com/sealpost/sealpost/internal/server"
	"github.com/sealpost/sealpost/internal/tenancy"
	"github.com/sealpost/sealpost/signing"
	"github.com/sealpost/sealpost/subscriptions"
	"github.com/sealpost/sealpost/verify"
)

const (
	demoEvents = "demo.*"
	// demoMark is the metadata key by which the next start finds the built-in subscription.
	demoMark = "sealpost_dev"
	// sampleWait is how long the instructions wait for the sample, so that they come last.
	sampleWait = 15 * time.Second
	// demoMaxBody leaves room for whatever size of event the node is set to accept.
	demoMaxBody = 1 << 30
)

// demo is what `sealpost dev` shows: a receiver of its own, a sample event and what to try next.
type demo struct {
	databaseURL, credentialsFile, brand string
	receiver                            *http.Server
}

func (d *demo) run(ctx context.Context, node *server.Node, keys devKeys) error {
	caller, err := node.Access.Authenticate(ctx, access.Credentials{Key: keys.tenant})
	if err != nil {
		return err
	}
	space, err := caller.Space(access.WebhooksWrite)
	if err != nil {
		return err
	}
	secret := signing.GenerateSecret()
	url, arrived, err := d.startReceiver(secret)
	if err != nil {
		return err
	}
	if err := subscribeDemo(ctx, node.Delivery.Subscriptions(), space, url, secret); err != nil {
		return fmt.Errorf("subscribe the built-in receiver: %w", err)
	}
	link, err := node.Access.CreateLink(ctx, caller,
		access.LinkInput{Scopes: node.Access.TenantScopes(), ExpiresInSeconds: new(24 * 60 * 60)})
	if err != nil {
		return err
	}

	fmt.Printf("Sealpost is running at %s, with the tenant %q.\n\n", node.URL, demoTenant)
	fmt.Printf("  Console   %s\n  Keys      %s\n  Database  %s\n\n", link.URL, d.credentialsFile, d.databaseURL)
	fmt.Printf("A built-in receiver is subscribed to %s. Publishing a sample:\n\n", demoEvents)
	sample := delivery.Draft{Event: "demo.hello", Data: []byte(`{"message":"Hello from Sealpost"}`)}
	if _, err := node.Delivery.Publish(ctx, space, sample); err != nil {
		// The user's own settings or schemas may refuse it, and the node is of use all the same.
		fmt.Printf("  The sample was refused: %v\n", err)
	} else {
		waitForSample(ctx, arrived)
	}
	fmt.Printf("\nPublish one yourself from another terminal, or stop with Ctrl-C:\n\n"+
		"  curl %s/v1/events -H 'X-API-Key: %s' -d '{\"event\":\"demo.order.paid\",\"data\":{\"id\":1}}'\n\n", node.URL, keys.tenant)
	return nil
}

func waitForSample(ctx context.Context, arrived <-chan struct{}) {
	select {
	case <-arrived:
	case <-ctx.Done():
	case <-time.After(sampleWait):
		fmt.Println("  It has not arrived yet; the console's delivery log says why.")
	}
}

// startReceiver listens on loopback and prints each delivery. The first one closes arrived.
func (d *demo) startReceiver(secret signing.Secret) (url string, arrived <-chan struct{}, err error) {
	// A receiver needs only the first. This one shows that both signatures hold.
	cfg := verify.Config{Secrets: []string{secret.Text()}, Brand: d.brand, MaxBody: demoMaxBody}
	timestamped, err := verify.New(cfg)
	if err != nil {
		return "", nil, err
	}
	cfg.BodyOnly = true
	bodyOnly, err := verify.New(cfg)
	if err != nil {
		return "", nil, err
	}
	socket, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", nil, err
	}
	first := make(chan struct{})
	announce := sync.OnceFunc(func() { close(first) })
	handler := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		fmt.Printf("  %s arrived, signature verified\n", verify.EventID(r.Context()))
		announce()
		w.WriteHeader(http.StatusNoContent)
	})
	d.receiver = &http.Server{Handler: bodyOnly.Middleware(timestamped.Middleware(handler)), ReadTimeout: 10 * time.Second}
	go func() { _ = d.receiver.Serve(socket) }() // returns when closed
	return "http://" + socket.Addr().String() + "/demo", first, nil
}

func (d *demo) close() {
	if d.receiver != nil {
		_ = d.receiver.Close()
	}
}

// subscribeDemo points the built-in subscription at this start's receiver, creating it if need be.
func subscribeDemo(ctx context.Context, store *subscriptions.Store, space tenancy.Space, url string, secret signing.Secret) error {
	change := subscriptions.Change{URL: patch.Set(url), Events: patch.Set([]string{demoEvents}), Status: patch.Set("active")}
	id, err := findDemo(ctx, store, space)
	if err != nil {
		return err
	}
	if id == "" {
		change.Secret, change.Description = patch.Set(secret.Text()), patch.Set("The built-in receiver of sealpost dev")
		change.Metadata = patch.Set(map[string]string{demoMark: "receiver"})
		_, err = store.Create(ctx, space, change)
		return err
	}
	rotation := subscriptions.Rotation{OverlapSeconds: patch.Set(0), Secret: patch.Set(secret.Text())}
	if _, err = store.RotateSecret(ctx, space, id, rotation); err != nil {
		return err
	}
	change.Headers = patch.Reset[map[string]string]() // they could not follow the URL to its new port
	_, err = store.Update(ctx, space, id, change)
	return err
}

func findDemo(ctx context.Context, store *subscriptions.Store, space tenancy.Space) (id string, err error) {
	for next := new(""); next != nil; {
		found, err := store.List(ctx, space, page.Request{Cursor: *next})
		if err != nil {
			return "", err
		}
		for _, subscription := range found.Data {
			if subscription.Metadata[demoMark] != "" {
				return subscription.ID, nil
			}
		}
		next = found.NextCursor
	}
	return "", nil
}
