package db

import (
	"fmt"
	"testing"

	"github.com/jackc/pgx/v5"
)

// describe returns where a configuration connects, as whom, and how well protected.
func describe(c *pgx.ConnConfig) string {
	return fmt.Sprintf("%s:%s@%s/%s tls=%t verified=%t fallbacks=%d", c.User, c.Password, c.Host, c.Database,
		c.TLSConfig != nil, c.TLSConfig != nil && !c.TLSConfig.InsecureSkipVerify, len(c.Fallbacks))
}

func TestAURLMeansWhatItDoesToPgx(t *testing.T) {
	const base = "postgres://app:pw@db.invalid/app?"
	same := map[string]string{
		base + "ssl=1":                         base + "sslmode=require",
		base + "ssl=prefer":                    base + "sslmode=prefer",
		base + "sslmode=no-verify":             base + "sslmode=require",
		base + "sslaccept=strict&ssl=true":     base + "sslmode=verify-full",
		base + "ssl=false&sslmode=verify-full": base + "sslmode=verify-full",
	}
	for _, url := range []string{
		base, base + "ssl=true", base + "ssl=true&", base + "sslmode=disable&ssl=true", base + "ssl=true&sslmode=verify-full",
		base + "sslmode=verify-full&ssl=true", base + "ssl=false&ssl=true", base + "ssl=true&password=a?ssl%3D0",
		"postgres://app:a?ssl=0&b@db.invalid/app", "postgres://app:a;pwd=b@db.invalid/app", "host=db.invalid password=a?ssl=0",
	} {
		same[url] = url
	}
	for url, standard := range same {
		want, err := pgx.ParseConfig(standard)
		if err != nil {
			t.Fatal(err)
		}
		if got, err := parseURL(url); err != nil {
			t.Errorf("%s: %v", url, err)
		} else if describe(got.config.ConnConfig) != describe(want) {
			t.Errorf("%s is %s, want %s", url, describe(got.config.ConnConfig), describe(want))
		}
	}
}
