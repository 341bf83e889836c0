package subscriptions

import "slices"

// DefaultSignatures returns the further signatures of a new subscription that names none.
func (s *Store) DefaultSignatures() []Signature { return slices.Clone(s.cfg.Signatures) }

// TakesHeader reports whether the subscription's requests have that header already, so that it cannot be
// one of a transform's.
func (s *Store) TakesHeader(sub Subscription, name string) bool {
	return s.headerOwners(&sub).Takes(name)
}
