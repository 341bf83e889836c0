package subscriptions

import "cmp"

// Defaults is [Defaults] with this store's own format and signatures.
func (s *Store) Defaults() Subscription {
	sub := Defaults()
	sub.Format, sub.Signatures = cmp.Or(s.cfg.Format, sub.Format), append(sub.Signatures, s.cfg.Signatures...)
	return sub
}

// TakesHeader reports whether the subscription's requests have that header already, so that it cannot be
// one of a transform's.
func (s *Store) TakesHeader(sub Subscription, name string) bool {
	return s.headerOwners(&sub).Takes(name)
}
