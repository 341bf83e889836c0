package subscriptions

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/clock"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/setting"
)

// record is a subscription's row.
type record struct {
	Subscription
	id, spaceID int64
	judgedSince time.Time
	sealed      []byte
	private     private // filled by open
	// request is the JSON of requestSettings, or nil. unknown says that this version cannot honour a setting.
	request []byte
	unknown bool
}

// private is what is stored encrypted, as JSON.
type private struct {
	Secrets  []Secret          `json:"secrets"` // oldest first; the last is the current one
	Headers  map[string]string `json:"headers,omitempty"`
	Userinfo string            `json:"userinfo,omitempty"`
	// URL is set for a chat format. It is what Subscription.URL would be otherwise.
	URL          string `json:"url,omitempty"`
	ClientSecret string `json:"client_secret,omitempty"`
	TLSKey       string `json:"tls_key,omitempty"`
}

// columnSettings are the simple settings that have a column of their own name. Those within an
// object, such as retry, are stored in that object's JSON.
var columnSettings = slices.DeleteFunc(slices.Clone(simpleSettings), func(s setting.Setting) bool { return strings.Contains(s.Name, ".") })

var columns, placeholders = func() (names, marks string) {
	names = `id, space_id, url, events, description, metadata, headers, accounts, tags, filter, retry, old_secrets, sealed,
		status, health, disabled_reason, disabled_at, created_at, updated_at, judged_since, request`
	for _, s := range columnSettings {
		names += ", " + s.Name
	}
	marks = "$1"
	for i := range strings.Count(names, ",") {
		marks += ", $" + strconv.Itoa(i+2)
	}
	return names, marks
}()

// fields returns pointers in the order of columns.
func (r *record) fields() []any {
	fields := []any{
		&r.id, &r.spaceID, &r.URL, &r.Events, &r.Description, &r.Metadata, &r.Headers, &r.Accounts, &r.Tags, &r.Filter, &r.Retry, &r.OldSecrets, &r.sealed,
		&r.Status, &r.Health, &r.DisabledReason, &r.DisabledAt, &r.CreatedAt, &r.UpdatedAt, &r.judgedSince, &r.request,
	}
	for _, s := range columnSettings {
		fields = append(fields, s.Pointer(&r.Subscription))
	}
	return fields
}

// scan reads columns, and then any further ones into more.
func (r *record) scan(row pgx.Row, more ...any) error {
	if err := row.Scan(append(r.fields(), more...)...); err != nil {
		return err
	}
	r.ID = ids.Subscription(r.id)
	r.readRequest()
	// A node that does not know ordered_by_key can set ordered beside it. The stricter order holds.
	r.OrderedByKey = r.OrderedByKey && !r.Ordered
	r.OldSecrets = slices.DeleteFunc(r.OldSecrets, func(s OldSecret) bool { return !s.ExpiresAt.After(clock.Now()) })
	return nil
}

// open decrypts the row's private part and drops the secrets that have expired.
func (s *Store) open(r *record) error {
	plain, err := s.cfg.Keyring.Open(r.sealed, r.ID)
	if err != nil {
		return fmt.Errorf("subscription %s: %w", r.ID, err)
	}
	if json.Unmarshal(bytes.Trim(plain, "[]"), &r.private) != nil {
		return fmt.Errorf("subscription %s: its stored secrets cannot be read", r.ID)
	}
	r.private.Secrets = slices.DeleteFunc(r.private.Secrets, Secret.expired)
	return nil
}

// save encrypts the private part and writes the row.
func (s *Store) save(ctx context.Context, tx pgx.Tx, r *record) error {
	r.updateKeyPair()
	r.writeRequest()
	plain, err := json.Marshal(r.private)
	if err != nil {
		return err
	}
	// Nodes of data format 1 know none of these settings, and would send without them or drop their secrets.
	// In brackets the secrets are unreadable to those nodes, so they can neither send nor edit.
	if r.request != nil || r.Format != FormatEnvelope && r.Format != FormatRaw {
		plain = slices.Concat([]byte("["), plain, []byte("]"))
	}
	r.sealed = s.cfg.Keyring.Seal(plain, r.ID)
	r.OldSecrets = []OldSecret{}
	for _, secret := range r.private.Secrets[:len(r.private.Secrets)-1] {
		r.OldSecrets = append(r.OldSecrets, OldSecret{ExpiresAt: secret.ExpiresAt})
	}
	statement := `UPDATE sealpost.subscriptions SET (` + columns + `) = (` + placeholders + `) WHERE id = $1`
	r.UpdatedAt = now()
	if r.CreatedAt.IsZero() {
		statement = `INSERT INTO sealpost.subscriptions (` + columns + `) VALUES (` + placeholders + `)`
		r.CreatedAt = r.UpdatedAt
	}
	_, err = tx.Exec(ctx, statement, r.fields()...)
	return err
}
