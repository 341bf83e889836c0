// Package orderingkey holds the rule for an event's ordering key, which the server and the command line share.
package orderingkey

import (
	"strings"

	"github.com/sealpost/sealpost/internal/fault"
)

const maxLength = 200

// Check refuses text that is not an ordering key. sealpost.publish applies the same rule in SQL.
// A blank key is refused because, taken for no key, it would lose the order without a sign.
func Check(key string) error {
	if strings.Trim(key, " \t\r\n") == "" {
		return fault.Invalid("ordering_key", "cannot be blank; leave it out, or send null, for an event without one")
	}
	return fault.CheckText("ordering_key", key, maxLength)
}
