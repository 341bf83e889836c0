// Package chat writes an event as a message for Slack, Discord or Teams, and knows how fast each of
// them takes messages and what its answers mean.
//
// An event's text may come from anyone, so it goes only where the service shows it as it is: it makes
// no mention, link or markup.
package chat

import (
	"net/http"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/sealpost/sealpost/internal/rawjson"
)

// Event is what a message tells of.
type Event struct {
	ID, Name, Account string
	Time              time.Time
	Data              []byte
}

// Service is one chat service.
type Service struct {
	// PerSecond is how many messages one URL takes.
	PerSecond float64
	// Final lists the statuses after which the same message would fail again, and Gone those which mean
	// that the URL is dead for good.
	Final, Gone []int

	// rest is how long to send nothing after a status.
	rest map[int]time.Duration

	// waits says that the URL needs wait=true.
	waits   bool
	message func(summary) any
}

// Services has each service by the name of its format.
var Services = map[string]*Service{
	"slack": {
		PerSecond: 1, Final: []int{http.StatusBadRequest}, Gone: []int{http.StatusNotFound},
		rest: map[int]time.Duration{http.StatusTooManyRequests: 5 * time.Second}, message: slackMessage,
	},
	// Without wait=true Discord answers 204 even for a message that it has dropped. It bans the address of a
	// sender that gets many 401, 403 or 429, which would cut every tenant off. A 401 means that the token
	// in the URL is not valid.
	"discord": {
		PerSecond: 2, waits: true,
		Final: []int{http.StatusBadRequest}, Gone: []int{http.StatusUnauthorized, http.StatusNotFound},
		rest:    map[int]time.Duration{http.StatusTooManyRequests: 5 * time.Second, http.StatusForbidden: time.Minute},
		message: discordMessage,
	},
	// A workflow that is switched off answers 400, and can be switched on again.
	"teams": {
		PerSecond: 3, Final: []int{http.StatusRequestEntityTooLarge},
		rest: map[int]time.Duration{http.StatusTooManyRequests: 5 * time.Second}, message: teamsMessage,
	},
}

// Pause returns how long to send nothing after an answer that has no Retry-After. Headers are "Name: value"
// lines. Discord says in them when a limit is reached, so that a sender need not run into it.
func (s *Service) Pause(status int, headers []byte) time.Duration {
	if reset := resetAfter.FindSubmatch(headers); reset != nil && noneRemaining.Match(headers) {
		pause, _ := time.ParseDuration(string(reset[1]) + "s") // the pattern admits only what it can read
		return max(pause, s.rest[status])
	}
	return s.rest[status]
}

var (
	noneRemaining = regexp.MustCompile(`(?mi)^X-RateLimit-Remaining: 0$`)
	resetAfter    = regexp.MustCompile(`(?mi)^X-RateLimit-Reset-After: (\d{1,5}(\.\d+)?)$`)
)

// Address returns the URL to post to, given the one that the service has handed out.
func (s *Service) Address(raw string) string {
	if !s.waits {
		return raw
	}
	raw, _, _ = strings.Cut(raw, "#")
	path, query, _ := strings.Cut(raw, "?")
	others := slices.DeleteFunc(strings.Split(query, "&"), func(p string) bool { return p == "" || strings.HasPrefix(p, "wait=") })
	return path + "?" + strings.Join(append(others, "wait=true"), "&")
}

// Body returns the request's body. It is under 24 KiB whatever the event holds.
func (s *Service) Body(e Event) []byte {
	body, _ := rawjson.Marshal(s.message(summarise(e))) // it holds only texts, numbers and lists of them
	return body
}

// object is a JSON object.
type object = map[string]any
