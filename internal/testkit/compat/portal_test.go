//go:build compat

package compat_test

import (
	"net/url"
	"strings"
	"testing"

	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/pgtest"
)

func TestNoOldNodeIgnoresALinksTerms(t *testing.T) {
	t.Parallel()
	// The first release is the one that does not know the terms.
	old, database := released[0], pgtest.URL(t)
	operator := testkit.API{Key: old.run(t, database, "bootstrap")}
	oldNode, newNode := old.serve(t, database, "--role=api").URL, current.serve(t, database, "--role=api").URL
	acme := operator.At(newNode).NewTenant(t, "acme")
	newLink := func(fields object) string {
		link, err := url.Parse(acme.Want(t, 201, "POST", "/v1/portal-links", fields).Text("url"))
		check(t, err)
		return link.Path
	}

	openLink(t, oldNode, newLink(object{})).At(newNode).Want(t, 200, "GET", "/v1/me", nil)
	openLink(t, newNode, newLink(object{})).At(oldNode).Want(t, 200, "GET", "/v1/me", nil)
	for _, terms := range []object{{"accounts": []string{"a"}}, {"session_seconds": 60}, {"user": "u"}} {
		link := newLink(terms)
		testkit.API{URL: oldNode}.Want(t, 401, "POST", link, nil)
		testkit.API{URL: oldNode}.Want(t, 401, "POST", strings.Replace(link, "sp_lnk2_", "sp_link_", 1), nil)
		session := openLink(t, newNode, link)
		session.Want(t, 200, "GET", "/v1/me", nil)
		session.At(oldNode).Want(t, 401, "GET", "/v1/me", nil)
	}

	operator.At(oldNode).Want(t, 204, "DELETE", "/v1/tenants/acme", nil)
	if !holds(t, connect(t, database), `NOT EXISTS (SELECT FROM sealpost.sessions)`) {
		t.Error("erasing the tenant on an old node left its users' sessions")
	}
}
