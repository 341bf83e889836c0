package console_test

import (
	"net/http"
	"testing"
)

func TestTheFormSwapsOneKindOfOrderForTheOther(t *testing.T) {
	t.Parallel()
	s := newSite(t, sendsNothing)
	path := "/console/subscriptions/" + s.api.Subscribe(t, "https://a.example", object{"ordered": true}).Text("id")
	v := s.visit(everyScope...)
	v.get(path+"/edit").press("Save changes", "ordered_by_key", "on").want(http.StatusBadRequest, "annot be combined with ordered")
	v.get(path+"/edit").press("Save changes", "ordered_by_key", "on", "ordered", "").want(http.StatusOK, "in publish order, for each key")
}

func TestAnEventsPageShowsItsOrderingKeyAsText(t *testing.T) {
	t.Parallel()
	s := newSite(t, sendsNothing)
	const key = `<img src=x> & "1"`
	id := s.api.Want(t, http.StatusAccepted, "POST", "/v1/events", object{"event": "a", "data": 1, "ordering_key": key}).Text("id")
	s.visit(everyScope...).get("/console/events/"+id).want(http.StatusOK, "Ordering key", key)
}
