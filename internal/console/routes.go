package console

import (
	"time"

	"github.com/sealpost/sealpost/internal/access"
)

// route is one page or action.
type route struct {
	// pattern is a method and a path below /console.
	pattern string
	// scope is what the session must hold; public asks for no session.
	scope access.Scope
	serve func(*request) error
	// anyTenant lets in an operator who has chosen no tenant.
	anyTenant bool
	timeout   time.Duration
}

const public access.Scope = "(no session)"

var routes = []route{
	{pattern: "GET /sign-in", scope: public, serve: (*request).signInPage},
	{pattern: "POST /sign-in", scope: public, serve: (*request).signIn},
	{pattern: "POST /sign-out", scope: public, serve: (*request).signOut},
	{pattern: "GET /enter/{token}", scope: public, serve: (*request).linkPage},
	{pattern: "POST /enter/{token}", scope: public, serve: (*request).enter},
	{pattern: "POST /switch", scope: access.AnyKey, serve: (*request).switchTenant, anyTenant: true},
	{pattern: "GET ", scope: access.AnyKey, serve: (*request).home, anyTenant: true},

	{pattern: "GET /deliveries", scope: access.WebhooksRead, serve: (*request).logPage},
	{pattern: "GET /deliveries/export", scope: access.WebhooksRead, serve: (*request).exportLog, timeout: 12 * time.Hour},
	{pattern: "POST /deliveries/retry", scope: access.WebhooksWrite, serve: (*request).retrySelected, timeout: 30 * time.Second},
	{pattern: "GET /deliveries/{id}", scope: access.WebhooksRead, serve: (*request).deliveryPage},
	{pattern: "GET /deliveries/{id}/payload", scope: access.WebhooksRead, serve: (*request).downloadPayload},
	{pattern: "POST /deliveries/{id}/retry", scope: access.WebhooksWrite, serve: (*request).retry},

	{pattern: "GET /subscriptions", scope: access.WebhooksRead, serve: (*request).subscriptionsPage},
	{pattern: "GET /subscriptions/new", scope: access.WebhooksWrite, serve: (*request).newSubscription},
	{pattern: "POST /subscriptions/new", scope: access.WebhooksWrite, serve: (*request).newSubscription},
	{pattern: "GET /subscriptions/{id}", scope: access.WebhooksRead, serve: (*request).subscriptionPage},
	{pattern: "GET /subscriptions/{id}/edit", scope: access.WebhooksWrite, serve: (*request).editSubscription},
	{pattern: "POST /subscriptions/{id}/edit", scope: access.WebhooksWrite, serve: (*request).editSubscription},
	{pattern: "GET /subscriptions/{id}/transform", scope: access.WebhooksWrite, serve: (*request).editTransform},
	{pattern: "POST /subscriptions/{id}/transform", scope: access.WebhooksWrite, serve: (*request).editTransform},
	{pattern: "GET /subscriptions/{id}/rotate", scope: access.WebhooksWrite, serve: (*request).rotateSecret},
	{pattern: "POST /subscriptions/{id}/rotate", scope: access.WebhooksWrite, serve: (*request).rotateSecret},
	{pattern: "GET /subscriptions/{id}/replay", scope: access.WebhooksWrite, serve: (*request).replay},
	{pattern: "POST /subscriptions/{id}/replay", scope: access.WebhooksWrite, serve: (*request).replay},
	{pattern: "GET /subscriptions/{id}/replays/{replay}", scope: access.WebhooksRead, serve: (*request).replayPage},
	{pattern: "GET /subscriptions/{id}/cancel", scope: access.WebhooksWrite, serve: (*request).cancelBacklog},
	{pattern: "POST /subscriptions/{id}/cancel", scope: access.WebhooksWrite, serve: (*request).cancelBacklog},
	{pattern: "POST /subscriptions/{id}/secret", scope: access.WebhookSecretsRead, serve: (*request).revealSecret},
	{pattern: "GET /subscriptions/{id}/example", scope: access.WebhooksWrite, serve: (*request).sendExample},
	{pattern: "POST /subscriptions/{id}/example", scope: access.WebhooksWrite, serve: (*request).sendExample, timeout: 70 * time.Second},
	{pattern: "GET /subscriptions/{id}/delete", scope: access.WebhooksWrite, serve: (*request).deleteSubscription},
	{pattern: "POST /subscriptions/{id}/delete", scope: access.WebhooksWrite, serve: (*request).deleteSubscription},
	{pattern: "POST /subscriptions/{id}/status", scope: access.WebhooksWrite, serve: (*request).setStatus},
	{pattern: "POST /subscriptions/{id}/end-overlap", scope: access.WebhooksWrite, serve: (*request).endOverlap},
	{pattern: "POST /subscriptions/{id}/test", scope: access.WebhooksWrite, serve: (*request).sendTest, timeout: 70 * time.Second},

	{pattern: "GET /events", scope: access.EventsRead, serve: (*request).eventsPage},
	{pattern: "GET /events/{id}", scope: access.EventsRead, serve: (*request).eventPage},
	{pattern: "GET /events/{id}/data", scope: access.EventsRead, serve: (*request).downloadData},
	{pattern: "GET /event-types", scope: access.WebhooksRead, serve: (*request).eventTypesPage, anyTenant: true},

	{pattern: "GET /keys", scope: access.KeysRead, serve: (*request).keysPage, anyTenant: true},
	{pattern: "GET /keys/new", scope: access.KeysWrite, serve: (*request).newKey, anyTenant: true},
	{pattern: "POST /keys/new", scope: access.KeysWrite, serve: (*request).newKey, anyTenant: true},
	{pattern: "GET /keys/{id}/rotate", scope: access.KeysWrite, serve: (*request).rotateKey, anyTenant: true},
	{pattern: "POST /keys/{id}/rotate", scope: access.KeysWrite, serve: (*request).rotateKey, anyTenant: true},
	{pattern: "GET /keys/{id}/revoke", scope: access.KeysWrite, serve: (*request).revokeKey, anyTenant: true},
	{pattern: "POST /keys/{id}/revoke", scope: access.KeysWrite, serve: (*request).revokeKey, anyTenant: true},
	{pattern: "GET /requests", scope: access.LogsRead, serve: (*request).requestsPage, anyTenant: true},

	{pattern: "GET /tenants", scope: access.TenantsRead, serve: (*request).tenantsPage, anyTenant: true},
	{pattern: "GET /tenants/new", scope: access.TenantsWrite, serve: (*request).newTenant, anyTenant: true},
	{pattern: "POST /tenants/new", scope: access.TenantsWrite, serve: (*request).newTenant, anyTenant: true},
	{pattern: "GET /tenants/{id}/edit", scope: access.TenantsWrite, serve: (*request).editTenant, anyTenant: true},
	{pattern: "POST /tenants/{id}/edit", scope: access.TenantsWrite, serve: (*request).editTenant, anyTenant: true},
	{pattern: "GET /tenants/{id}/erase", scope: access.TenantsWrite, serve: (*request).eraseTenant, anyTenant: true},
	{pattern: "POST /tenants/{id}/erase", scope: access.TenantsWrite, serve: (*request).eraseTenant, anyTenant: true, timeout: time.Minute},
}

// section is an entry of the navigation.
type section struct {
	Name, Label string
	scope       access.Scope
	anyTenant   bool
}

var sections = []section{
	{"", "Overview", access.WebhooksRead, false},
	{"deliveries", "Deliveries", access.WebhooksRead, false},
	{"subscriptions", "Subscriptions", access.WebhooksRead, false},
	{"events", "Events", access.EventsRead, false},
	{"tenants", "Tenants", access.TenantsRead, true},
	{"event-types", "Event types", access.WebhooksRead, true},
	{"keys", "API keys", access.KeysRead, true},
	{"requests", "Requests", access.LogsRead, true},
}
