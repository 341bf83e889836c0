package svix

import "github.com/sealpost/sealpost/internal/access"

// route is one operation. Those with {app} in their path act in that application's live environment.
type route struct {
	pattern string
	// scope is empty for a route that takes no key.
	scope access.Scope
	// status is that of success, unless run changes it.
	status int
	run    func(*call) (any, error)
	traits traits
}

type traits int

const (
	// remembered answers a repeated idempotency key with the first reply. The POSTs without it see to that themselves.
	remembered traits = 1 << iota
	// makesApplication creates a missing application from the body's field of that name.
	makesApplication
	// These three are as in api.Route.
	publishes
	sends
	erases
)

const (
	ofApplication = " /app/{app}"
	ofEndpoint    = ofApplication + "/endpoint/{endpoint}"
	ofMessage     = ofApplication + "/msg/{msg}"
)

var routes = []route{
	{"GET /app", access.TenantsRead, 200, listApplications, 0},
	{"POST /app", access.TenantsWrite, 201, createApplication, remembered},
	{"GET /app/{name}", access.TenantsRead, 200, getApplication, 0},
	{"PUT /app/{name}", access.TenantsWrite, 200, putApplication, 0},
	{"PATCH /app/{name}", access.TenantsWrite, 200, patchApplication, 0},
	{"DELETE /app/{name}", access.TenantsWrite, 204, deleteApplication, erases},

	{"GET" + ofApplication + "/endpoint", access.WebhooksRead, 200, listEndpoints, 0},
	{"POST" + ofApplication + "/endpoint", access.WebhooksWrite, 201, createEndpoint, remembered},
	{"GET" + ofEndpoint, access.WebhooksRead, 200, getEndpoint, 0},
	{"PUT" + ofEndpoint, access.WebhooksWrite, 200, putEndpoint, 0},
	{"PATCH" + ofEndpoint, access.WebhooksWrite, 200, patchEndpoint, 0},
	{"DELETE" + ofEndpoint, access.WebhooksWrite, 204, deleteEndpoint, 0},
	{"GET" + ofEndpoint + "/secret", access.WebhookSecretsRead, 200, getSecret, 0},
	{"POST" + ofEndpoint + "/secret/rotate", access.WebhooksWrite, 204, rotateSecret, remembered},
	{"GET" + ofEndpoint + "/headers", access.WebhooksRead, 200, getHeaders, 0},
	{"PUT" + ofEndpoint + "/headers", access.WebhooksWrite, 204, putHeaders, 0},
	{"PATCH" + ofEndpoint + "/headers", access.WebhooksWrite, 204, patchHeaders, 0},
	{"GET" + ofEndpoint + "/transformation", access.WebhooksRead, 200, getTransformation, 0},
	{"PATCH" + ofEndpoint + "/transformation", access.WebhooksWrite, 204, patchTransformation, 0},
	{"GET" + ofEndpoint + "/stats", access.WebhooksRead, 200, getStats, 0},
	{"POST" + ofEndpoint + "/recover", access.WebhooksWrite, 202, recoverFailed, remembered},
	{"POST" + ofEndpoint + "/replay-missing", access.WebhooksWrite, 202, replayMissing, remembered},
	{"POST" + ofEndpoint + "/send-example", access.WebhooksWrite, 200, sendExample, remembered | sends},

	{"GET" + ofApplication + "/msg", access.EventsRead, 200, listMessages, 0},
	{"POST" + ofApplication + "/msg", access.EventsWrite, 202, createMessage, makesApplication | publishes},
	{"GET" + ofMessage, access.EventsRead, 200, getMessage, 0},
	{"DELETE" + ofMessage + "/content", access.EventsWrite, 204, expungeMessage, 0},

	{"GET" + ofApplication + "/attempt/endpoint/{endpoint}", access.WebhooksRead, 200, listAttemptsOfEndpoint, 0},
	{"GET" + ofApplication + "/attempt/msg/{msg}", access.WebhooksRead, 200, listAttemptsOfMessage, 0},
	{"GET" + ofEndpoint + "/msg", access.WebhooksRead, 200, listMessagesOfEndpoint, 0},
	{"GET" + ofMessage + "/endpoint", access.WebhooksRead, 200, listEndpointsOfMessage, 0},
	{"GET" + ofMessage + "/attempt/{attempt}", access.WebhooksRead, 200, getAttempt, 0},
	{"DELETE" + ofMessage + "/attempt/{attempt}/content", access.EventsWrite, 204, expungeAttempt, 0},
	{"POST" + ofMessage + "/endpoint/{endpoint}/resend", access.WebhooksWrite, 202, resend, remembered},

	{"GET /event-type", access.WebhooksRead, 200, listEventTypes, 0},
	{"POST /event-type", access.TenantsWrite, 201, createEventType, remembered},
	{"GET /event-type/{name}", access.WebhooksRead, 200, getEventType, 0},
	{"PUT /event-type/{name}", access.TenantsWrite, 200, putEventType, 0},
	{"PATCH /event-type/{name}", access.TenantsWrite, 200, patchEventType, 0},
	{"DELETE /event-type/{name}", access.TenantsWrite, 204, deleteEventType, 0},

	{"POST /auth/app-portal-access/{app}", access.WebhooksWrite, 200, openPortal, remembered | makesApplication},
	{"POST /auth/logout", "", 204, logOut, 0},

	{"GET /health", "", 204, checkHealth, 0},
	{"HEAD /health", "", 204, checkHealth, 0},
	{"GET /health/ping", "", 204, ping, 0},
	{"HEAD /health/ping", "", 204, ping, 0},
}

func checkHealth(c *call) (any, error) {
	if c.DB.Ready(c.Context) != nil {
		return nil, errNotReady
	}
	return nil, nil
}

func ping(*call) (any, error) { return nil, nil }
