package cli

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"time"

	"github.com/sealpost/sealpost/internal/access"
	"github.com/sealpost/sealpost/internal/db"
	"github.com/sealpost/sealpost/internal/seal"
	"github.com/sealpost/sealpost/migrations"
	"github.com/sealpost/sealpost/subscriptions"
)

// withDatabase connects, runs prepare on the database's URL, and then fn.
func (s databaseSetting) withDatabase(ctx context.Context, prepare func(context.Context, string) error, fn func(*db.DB) error) error {
	url, err := s.url()
	if err != nil {
		return err
	}
	d, err := db.Open(ctx, url, db.Options{Wait: time.Duration(s.DatabaseWait), Logger: slog.Default()})
	if err != nil {
		return badSetting("database-url", "%w", err)
	}
	defer d.Close()
	if err := prepare(ctx, url); err != nil {
		return err
	}
	return fn(d)
}

type migrateCommand struct {
	Database databaseSetting `embed:""`
}

func (c *migrateCommand) Run(ctx context.Context) error {
	return c.Database.withDatabase(ctx, migrations.Up, func(*db.DB) error {
		_, err := fmt.Fprintln(os.Stderr, "The database is up to date.")
		return err
	})
}

type bootstrapCommand struct {
	Database databaseSetting `embed:""`
}

func (c *bootstrapCommand) Run(ctx context.Context) error {
	return c.Database.withDatabase(ctx, migrations.Up, func(d *db.DB) error {
		keys, err := access.New(d, nil, access.Config{})
		if err != nil {
			return err
		}
		key, err := keys.Bootstrap(ctx, "bootstrap")
		if err != nil {
			return err
		}
		_, err = fmt.Println(key.Secret)
		return err
	})
}

type masterKeyCommand struct {
	New    newMasterKeyCommand    `cmd:"" help:"Print a new master key."`
	Rotate rotateMasterKeyCommand `cmd:"" help:"Encrypt the stored secrets anew under the first master key. Give every node that key first."`
}

type newMasterKeyCommand struct{}

func (newMasterKeyCommand) Run() error {
	_, err := fmt.Println(seal.NewMasterKey())
	return err
}

type rotateMasterKeyCommand struct {
	Database databaseSetting  `embed:""`
	Key      masterKeySetting `embed:""`
}

func (c *rotateMasterKeyCommand) Run(ctx context.Context) error {
	_, urlErr := c.Database.url()
	keyring, keyErr := c.Key.keyring()
	if err := errors.Join(urlErr, keyErr); err != nil {
		return err
	}
	return c.Database.withDatabase(ctx, migrations.Check, func(d *db.DB) error {
		count, err := subscriptions.RotateMasterKey(ctx, d, keyring)
		if err != nil {
			return err
		}
		_, err = fmt.Printf("Every secret is now under the first master key. Subscriptions rewritten: %d.\n"+
			"Keep the older keys for as long as you keep backups made before now.\n", count)
		return err
	})
}
