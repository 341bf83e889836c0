package subscriptions

import (
	"context"
	"crypto/ed25519"
	"errors"
	"slices"
	"time"

	"github.com/sealpost/sealpost/internal/clock"
	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/patch"
	"github.com/sealpost/sealpost/internal/publickey"
	"github.com/sealpost/sealpost/internal/tenancy"
	"github.com/sealpost/sealpost/signing"
)

const (
	defaultOverlapSeconds = 86400
	maxOverlapSeconds     = 7 * 86400
	maxLiveSecrets        = 5
)

// Secret is one of a subscription's signing secrets.
type Secret struct {
	Text string `json:"text"`
	// ExpiresAt is zero for the current secret.
	ExpiresAt time.Time `json:"expires_at,omitzero"`
	// Seed is that of the Ed25519 key pair which signs beside this secret, or zero.
	Seed [ed25519.SeedSize]byte `json:"seed,omitzero"`
}

func (s Secret) expired() bool { return !s.ExpiresAt.IsZero() && !s.ExpiresAt.After(clock.Now()) }

// Rotation asks for a new signing secret.
type Rotation struct {
	OverlapSeconds patch.Field[int]    `json:"overlap_seconds" minimum:"0" maximum:"604800" doc:"How long the present secret goes on signing; 86400 by default. 0 retires all older secrets now."`
	Secret         patch.Field[string] `json:"secret" doc:"Generated if left out."`
}

// RotateSecret gives the subscription a new secret, and returns it.
func (s *Store) RotateSecret(ctx context.Context, space tenancy.Space, id string, rotation Rotation) (string, error) {
	overlap := rotation.OverlapSeconds.Apply(defaultOverlapSeconds, defaultOverlapSeconds)
	if overlap < 0 || overlap > maxOverlapSeconds {
		return "", fault.Invalid("overlap_seconds", "must be from 0 to %d (7 days)", maxOverlapSeconds)
	}
	next, err := newSecret(rotation.Secret)
	if err != nil {
		return "", err
	}
	_, err = s.edit(ctx, space, id, func(r *record) error {
		live := r.private.Secrets
		live[len(live)-1].ExpiresAt = now().Add(time.Duration(overlap) * time.Second)
		// Dropping a twin of the new secret makes a repeated call harmless.
		if twin := slices.IndexFunc(live, func(old Secret) bool { return old.Text == next.Text }); twin >= 0 && overlap > 0 {
			next.Seed = live[twin].Seed
		}
		live = slices.DeleteFunc(live, func(old Secret) bool { return overlap == 0 || old.Text == next.Text })
		if len(live) >= maxLiveSecrets {
			return fault.New(fault.LimitReached, "this webhook has %d live secrets; wait for one to expire, "+
				"or end the overlap with DELETE /v1/webhooks/{id}/old-secrets", maxLiveSecrets)
		}
		r.private.Secrets = append(live, next)
		return nil
	})
	if err != nil {
		return "", err
	}
	return next.Text, nil
}

// Secret returns the subscription's current secret.
func (s *Store) Secret(ctx context.Context, space tenancy.Space, id string) (string, error) {
	r, err := find(ctx, s.cfg.DB, space, id, "")
	if err == nil {
		err = s.open(r)
	}
	if err != nil {
		return "", err
	}
	return r.private.Secrets[len(r.private.Secrets)-1].Text, nil
}

// EndOverlap retires every secret but the current one.
func (s *Store) EndOverlap(ctx context.Context, space tenancy.Space, id string) error {
	_, err := s.edit(ctx, space, id, func(r *record) error {
		r.private.Secrets = r.private.Secrets[len(r.private.Secrets)-1:]
		return nil
	})
	return err
}

func newSecret(supplied patch.Field[string]) (Secret, error) {
	if !supplied.Given() {
		return Secret{Text: signing.GenerateSecret().Text()}, nil
	}
	if _, err := publickey.Parse(supplied.Value); !errors.Is(err, publickey.ErrNotKey) {
		return Secret{}, fault.Invalid("secret", "is an Ed25519 key, which cannot serve as a secret; for a key pair add the signature ed25519")
	}
	secret, err := signing.ParseSecret(supplied.Value)
	if err != nil {
		return Secret{}, fault.Invalid("secret", "%v", err)
	}
	return Secret{Text: secret.Text()}, nil
}
