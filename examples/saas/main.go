// Saas is a small product with webhooks: it creates a tenant at sign-up, publishes its orders and embeds
// Sealpost's console. Run it beside `sealpost dev`; docs/add-webhooks.md walks through it.
//
// webhooks.go has every call of Sealpost, and static/portal.js the page's side of the frame. The rest
// stands in for your own application, and forgets everything when it stops.
package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/sealpost/sealpost/sdk"
)

func main() {
	listen := flag.String("listen", "127.0.0.1:8072", "the `address` to serve at; its origin must be in SEALPOST_FRAME_ANCESTORS")
	credentials := flag.String("credentials", devCredentials(), "the `file` that sealpost dev wrote; unused if SEALPOST_OPERATOR_KEY is set")
	flag.Parse()
	log.Fatal(serve(*listen, *credentials))
}

func serve(listen, credentials string) error {
	cfg, err := readConfig(credentials)
	if err != nil {
		return err
	}
	api, err := sdk.New(cfg)
	if err != nil {
		return err
	}
	hooks := webhooks{api}
	if err := hooks.describeEvents(context.Background()); err != nil {
		return fmt.Errorf("is Sealpost running at %s? %w", cfg.URL, err)
	}
	socket, err := net.Listen("tcp", listen)
	if err != nil {
		return err
	}
	// To a browser localhost and 127.0.0.1 are two sites, so the frame is as foreign as it can be.
	log.Printf("open http://localhost:%d", socket.Addr().(*net.TCPAddr).Port)
	shop := &shop{webhooks: hooks, address: socket.Addr().String(), bySession: map[string]*customer{}, byID: map[string]*customer{}}
	return (&http.Server{Handler: shop.routes(), ReadTimeout: 30 * time.Second}).Serve(socket)
}

// readConfig takes Sealpost's URL and an operator key from the environment, or else from the file.
func readConfig(file string) (cfg sdk.Config, err error) {
	if key := os.Getenv("SEALPOST_OPERATOR_KEY"); key != "" {
		return sdk.Config{URL: os.Getenv("SEALPOST_URL"), APIKey: key}, nil
	}
	text, err := os.ReadFile(file)
	if err != nil {
		return cfg, fmt.Errorf("start `sealpost dev` first, or pass the path that it prints after Keys as -credentials: %w", err)
	}
	for line := range strings.Lines(string(text)) {
		switch name, value, _ := strings.Cut(strings.TrimSpace(line), "="); name {
		case "SEALPOST_URL":
			cfg.URL = value
		case "SEALPOST_OPERATOR_KEY":
			cfg.APIKey = value
		}
	}
	return cfg, nil
}

// devCredentials returns where `sealpost dev` keeps its keys.
func devCredentials() string {
	dir := os.Getenv("SEALPOST_DATA_DIR")
	if dir == "" && os.Geteuid() == 0 {
		dir = "/var/lib/sealpost-dev"
	} else if dir == "" {
		config, _ := os.UserConfigDir() // without one, the error for the missing file says what to do
		dir = filepath.Join(config, "sealpost", "dev")
	}
	return filepath.Join(dir, "credentials.env")
}
