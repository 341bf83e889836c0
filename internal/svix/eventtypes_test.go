package svix_test

import (
	"strings"
	"testing"
)

func TestAnEventTypesSchemasDescribeAndDoNotRefuse(t *testing.T) {
	n := start(t)
	schemas := object{
		"2":  object{"type": "object", "required": []string{"old"}, "examples": []object{{"old": 1}}},
		"10": object{"type": "object", "required": []string{"total"}, "examples": []object{{"total": 5}}},
	}
	definition := object{"name": "invoice.paid", "description": "Paid.", "schemas": schemas, "deprecated": true, "groupName": "Billing"}
	has(t, n.svix.Want(t, 201, "POST", "/event-type", definition), "schemas", schemas, "deprecated", true, "archived", false, "request", nil)
	n.svix.Want(t, 409, "POST", "/event-type", definition)
	n.send(t, "invoice.paid", object{})
	n.own.Publish(t, "invoice.paid", "1")
	has(t, n.own.Want(t, 200, "GET", "/v1/event-types", nil), "data.0.description", "Paid.", "data.0.example.total", 5, "data.0.schema", nil)
	has(t, n.svix.Want(t, 200, "GET", "/event-type", nil), "data.0.schemas", nil)
	has(t, n.svix.Want(t, 200, "PATCH", "/event-type/invoice.paid", object{"description": "Settled."}), "schemas", schemas, "groupName", "Billing")
	has(t, n.svix.Want(t, 200, "PUT", "/event-type/invoice.paid", object{"description": ""}), "schemas", nil, "deprecated", false)
	has(t, n.own.Want(t, 200, "GET", "/v1/event-types", nil), "data.0.example", nil, "data.0.descriptive_schema", nil)

	strict := object{"type": "object", "required": []string{"id"}}
	n.Operator.Want(t, 201, "PUT", "/v1/event-types/strict", object{"schema": strict, "example": object{"id": 1}})
	has(t, n.svix.Want(t, 200, "PUT", "/event-type/strict", object{"description": "Ours."}), "schemas.1", strict)
	refuses(t, n.svix, "POST", "/app/acme/msg", object{"eventType": "strict", "payload": object{}}, "body.payload")
	has(t, n.own.Want(t, 200, "GET", "/v1/event-types", nil), "data.1.description", "Ours.", "data.1.example.id", 1)
}

func TestASchemaIsSeenThroughTheOtherAPI(t *testing.T) {
	n := start(t)
	schemas := object{"9": object{"title": "Older"}, "10": object{"title": "Newest", "required": []string{"total"}}}
	n.svix.Want(t, 201, "PUT", "/event-type/paid", object{"description": "", "schemas": schemas})
	ours := n.own.Want(t, 200, "GET", "/v1/event-types", nil)
	has(t, ours, "data.0.descriptive_schema", schemas["10"], "data.0.schema", nil)
	browser, _ := n.open(t, n.svix.Want(t, 200, "POST", "/auth/app-portal-access/acme", nil))
	if page := browser.Want(t, 200, "GET", "/console/event-types", nil); !strings.Contains(string(page.Body), "Newest") {
		t.Error("the portal does not show the schema")
	}

	// Writing it back neither loses it nor makes it refuse.
	n.Operator.Want(t, 200, "PUT", "/v1/event-types/paid", ours.Value("data.0"))
	has(t, n.svix.Want(t, 200, "GET", "/event-type/paid", nil), "schemas", schemas)
	n.send(t, "paid", object{})

	strict := object{"type": "object"}
	has(t, n.Operator.Want(t, 200, "PUT", "/v1/event-types/paid", object{"schema": strict}), "descriptive_schema", nil)
	has(t, n.svix.Want(t, 200, "PATCH", "/event-type/paid", object{"description": "Paid."}), "schemas", object{"1": strict})
}

func TestDeletingAnEventTypeArchivesIt(t *testing.T) {
	n := start(t)
	n.svix.Want(t, 404, "DELETE", "/event-type/a", nil)
	n.svix.Want(t, 201, "PUT", "/event-type/a", object{"description": ""})
	for _, revive := range []func(){
		func() { n.svix.Want(t, 201, "POST", "/event-type", object{"name": "a", "description": ""}) },
		func() { n.Operator.Want(t, 200, "PUT", "/v1/event-types/a", object{}) },
	} {
		n.svix.Want(t, 204, "DELETE", "/event-type/a", nil)
		has(t, n.svix.Want(t, 200, "GET", "/event-type?include_archived=true", nil), "data.0.archived", true)
		has(t, n.svix.Want(t, 200, "GET", "/event-type", nil), "data.0", nil)
		has(t, n.own.Want(t, 200, "GET", "/v1/event-types", nil), "data.0", nil)
		revive()
		has(t, n.svix.Want(t, 200, "GET", "/event-type", nil), "data.0.name", "a")
	}
	n.svix.Want(t, 204, "DELETE", "/event-type/a?expunge=true", nil)
	n.svix.Want(t, 404, "GET", "/event-type/a", nil)
}
