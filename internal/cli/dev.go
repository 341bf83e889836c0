package cli

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/sealpost/sealpost/internal/access"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/localdb"
	"github.com/sealpost/sealpost/internal/patch"
	"github.com/sealpost/sealpost/internal/seal"
	"github.com/sealpost/sealpost/internal/server"
)

const demoTenant = "demo"

// exampleOrigins are where examples/saas serves unless it is told otherwise.
var exampleOrigins = []string{"http://localhost:8072", "http://127.0.0.1:8072"}

type devCommand struct {
	DataDir  string   `type:"path" placeholder:"DIR" help:"Where the data is kept; sealpost/dev in your configuration folder if not set, or /var/lib/sealpost-dev for root."`
	Settings settings `embed:""`
}

func (c *devCommand) Run(ctx context.Context) (err error) {
	cfg, err := c.Settings.config()
	if err != nil {
		return err
	}
	if c.DataDir == "" {
		if c.DataDir, err = defaultDataDir(); err != nil {
			return badSetting("data-dir", "is required, because %w", err)
		}
	}
	// This also locks the folder, so it comes before the other files in it.
	postgres, err := localdb.Start(ctx, localdb.Config{Dir: filepath.Join(c.DataDir, "postgres")})
	if err != nil {
		return unlessStopped(ctx, err)
	}
	defer func() { err = errors.Join(err, postgres.Close()) }()
	if cfg.DatabaseURL, err = postgres.EnsureDatabase(ctx, "sealpost"); err != nil {
		return unlessStopped(ctx, err)
	}
	if cfg.Keyring, err = c.keyring(); err != nil {
		return err
	}
	cfg.Guard.AllowNetworks = append(cfg.Guard.AllowNetworks, "127.0.0.0/8", "::1/128")
	cfg.Delivery.Alone = true
	if len(cfg.Access.FrameAncestors) == 0 {
		cfg.Access.FrameAncestors = exampleOrigins
	}

	show := &demo{databaseURL: cfg.DatabaseURL, brand: cfg.Delivery.Brand, credentialsFile: filepath.Join(c.DataDir, "credentials.env")}
	defer show.close()
	return runNode(ctx, cfg, func(node *server.Node) error {
		keys, err := prepareKeys(ctx, node, show.credentialsFile)
		if err != nil {
			return err
		}
		return show.run(ctx, node, keys)
	})
}

func defaultDataDir() (string, error) {
	if os.Geteuid() == 0 {
		return "/var/lib/sealpost-dev", nil
	}
	dir, err := os.UserConfigDir()
	return filepath.Join(dir, "sealpost", "dev"), err
}

func (c *devCommand) keyring() (*seal.Keyring, error) {
	file := filepath.Join(c.DataDir, "master.key")
	key, err := server.ReadText(file)
	if errors.Is(err, fs.ErrNotExist) {
		key = []byte(seal.NewMasterKey() + "\n")
		err = writePrivately(file, string(key))
	}
	if err != nil {
		return nil, err
	}
	keyring, err := seal.Parse(string(key))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", file, err)
	}
	return keyring, nil
}

// devKeys are the operator's key and one of the demo tenant.
type devKeys struct{ operator, tenant string }

// prepareKeys keeps the saved keys while they work, so that scripts outlive a restart.
func prepareKeys(ctx context.Context, node *server.Node, file string) (devKeys, error) {
	keys := readKeys(file)
	operator, err := node.Access.Authenticate(ctx, access.Credentials{Key: keys.operator})
	if fault.As(err) != nil {
		var created access.NewKey
		if created, err = node.Access.Bootstrap(ctx, "dev"); err == nil {
			keys.operator = created.Secret
			operator, err = node.Access.Authenticate(ctx, access.Credentials{Key: keys.operator})
		}
	}
	if err != nil {
		return keys, err
	}
	unlimited := access.TenantInput{Plan: patch.Set(access.PlanEnterprise), Status: patch.Set(access.TenantActive)}
	if _, _, err := node.Access.PutTenant(ctx, operator, demoTenant, unlimited); err != nil {
		return keys, err
	}
	if _, err = node.Access.Authenticate(ctx, access.Credentials{Key: keys.tenant}); fault.As(err) != nil {
		keys.tenant, err = newDemoKey(ctx, node.Access, keys.operator)
	}
	if err != nil {
		return keys, err
	}
	return keys, writePrivately(file,
		fmt.Sprintf("SEALPOST_URL=%s\nSEALPOST_API_KEY=%s\nSEALPOST_OPERATOR_KEY=%s\n", node.URL, keys.tenant, keys.operator))
}

func newDemoKey(ctx context.Context, rights *access.Service, operatorKey string) (string, error) {
	operator, err := rights.Authenticate(ctx, access.Credentials{Key: operatorKey, Tenant: demoTenant})
	if err != nil {
		return "", err
	}
	key, err := rights.CreateKey(ctx, operator, access.KeyInput{Name: "dev", Scopes: rights.TenantScopes()})
	return key.Secret, err
}

func readKeys(file string) (keys devKeys) {
	text, _ := server.ReadText(file) // without the file, new keys are made
	for line := range strings.Lines(string(text)) {
		switch name, value, _ := strings.Cut(strings.TrimSpace(line), "="); name {
		case "SEALPOST_API_KEY":
			keys.tenant = value
		case "SEALPOST_OPERATOR_KEY":
			keys.operator = value
		}
	}
	return keys
}

// writePrivately replaces a file in one step, with mode 0600.
func writePrivately(path, content string) error {
	file, err := os.CreateTemp(filepath.Dir(path), ".new-")
	if err != nil {
		return err
	}
	_, err = file.WriteString(content)
	if err = errors.Join(err, file.Sync(), file.Close()); err != nil {
		return errors.Join(err, os.Remove(file.Name()))
	}
	return os.Rename(file.Name(), path)
}
