package transfer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
)

// mask stands for a value that Sealpost does not show. Sent back, it keeps that value.
const mask = "********"

type endpointFields struct {
	URL          string            `json:"url"`
	UID          *string           `json:"uid"`
	Description  string            `json:"description"`
	Disabled     bool              `json:"disabled"`
	EventTypes   []string          `json:"eventTypes,omitempty"`
	Channels     []string          `json:"channels,omitempty"`
	ThrottleRate int               `json:"throttleRate,omitempty"`
	Metadata     map[string]string `json:"metadata"`
}

type endpoint struct {
	ID string `json:"id"`
	endpointFields
	// These are the names that older servers use.
	FilterTypes []string `json:"filterTypes"`
	RateLimit   int      `json:"rateLimit"`
}

// fields returns the endpoint's fields under their present names, with its sets in order.
func (e endpoint) fields() endpointFields {
	f := e.endpointFields
	if f.ThrottleRate = cmp.Or(f.ThrottleRate, e.RateLimit); len(f.EventTypes) == 0 {
		f.EventTypes = e.FilterTypes
	}
	f.EventTypes, f.Channels = slices.Sorted(slices.Values(f.EventTypes)), slices.Sorted(slices.Values(f.Channels))
	return f
}

// parts are what an endpoint has at paths of their own.
type parts struct {
	secret  struct{ Key string }
	headers struct {
		Headers   map[string]string
		Sensitive []string
	}
	transformation
}

type transformation struct {
	Code      string            `json:"code"`
	Enabled   bool              `json:"enabled"`
	Variables map[string]string `json:"variables,omitempty"`
}

// place is where an application's endpoints are, on both servers.
type place struct {
	about          Problem
	source, target string
	// fresh says that the application was not at the target before, so none of its endpoints is.
	fresh bool
}

// copyEndpoints also names those that only the target has, because one that was deleted at the source after an
// earlier copy would go on getting messages.
func (j *Job) copyEndpoints(ctx context.Context, endpoints []endpoint, at place) (err error) {
	var unmatched []endpoint
	if !at.fresh {
		if unmatched, err = listAll[endpoint](ctx, j.Target, at.target, "", nil); err != nil {
			return err
		}
	}
	about := at.about
	for _, e := range endpoints {
		about.Endpoint = nameOf(e.ID, e.UID)
		var here endpoint
		result, err := j.copyEndpoint(ctx, e, &here, at, about)
		if err := j.settle(&j.report.Endpoints, about, result, err); err != nil {
			return err
		}
		unmatched = slices.DeleteFunc(unmatched, func(other endpoint) bool { return other.ID == here.ID })
	}
	for _, e := range unmatched {
		about.Endpoint = nameOf(e.ID, e.UID)
		j.note(about, "is here but not at the source; delete it if it is not wanted")
	}
	return nil
}

// copyEndpoint fills here with the endpoint as the target had it, if it did.
func (j *Job) copyEndpoint(ctx context.Context, e endpoint, here *endpoint, at place, about Problem) (result outcome, err error) {
	if e.ID == "" {
		return unchanged, errNoID
	}
	var path string
	if !at.fresh {
		if path, err = find(ctx, j.Target, at.target, e.ID, e.UID, here); err != nil {
			return unchanged, err
		}
	}
	wanted, err := readParts(ctx, j.Source, below(at.source, e.ID))
	if err != nil {
		return unchanged, err
	}
	var present parts
	if path == "" {
		path, result = below(at.target, e.ID), created
	} else if present, err = readParts(ctx, j.Target, path); err != nil {
		return unchanged, err
	} else if path != below(at.target, e.ID) {
		j.note(about, "was here already under its uid, so its id at the source, %s, does not find it", e.ID)
	}

	body := struct {
		endpointFields
		Headers map[string]string `json:"headers"`
		Secret  string            `json:"secret,omitempty"`
	}{endpointFields: e.fields()}
	if body.URL != here.URL {
		if body.URL, err = j.withoutMask(body.URL, about); err != nil {
			return unchanged, err
		}
	}
	var newHeader bool
	body.Headers, newHeader = j.headersFor(wanted, present, sameOrigin(body.URL, here.URL), about)
	if result == created {
		body.Secret = wanted.secret.Key
	} else if newHeader || !same(body.endpointFields, here.fields()) {
		result = updated
	}
	// The target shows no header's value, so those that the source shows are always sent.
	if result != unchanged || len(wanted.headers.Headers) > 0 {
		if err := j.write(ctx, http.MethodPut, path, body); err != nil {
			return result, err
		}
	}
	if result != created && bare(wanted.secret.Key) != bare(present.secret.Key) {
		result, err = updated, j.write(ctx, http.MethodPost, path+"/secret/rotate", map[string]string{"key": wanted.secret.Key})
	}
	if err == nil && !same(wanted.transformation, present.transformation) {
		result = max(result, updated)
		if err = j.write(ctx, http.MethodPatch, path+"/transformation", wanted.transformation); err != nil {
			err = fmt.Errorf("it is here without its transformation: %w", err)
		}
	}
	return result, err
}

func readParts(ctx context.Context, s *Server, path string) (p parts, err error) {
	if err = s.call(ctx, http.MethodGet, path+"/secret", nil, &p.secret); err == nil && p.secret.Key == "" {
		err = errors.New("it is empty")
	}
	if err != nil { // with a new secret, its receiver would refuse every request
		return p, fmt.Errorf("its secret cannot be read: %w", err)
	}
	if !isStandard(p.secret.Key) {
		return p, errors.New("it signs with a key pair, whose private key cannot be copied")
	}
	if err := s.call(ctx, http.MethodGet, path+"/headers", nil, &p.headers); err != nil {
		return p, fmt.Errorf("its headers cannot be read: %w", err)
	}
	// Svix's open server has no transformations, and not every plan of its cloud does.
	err = s.call(ctx, http.MethodGet, path+"/transformation", nil, &p.transformation)
	if err != nil && !hasStatus(err, http.StatusForbidden, http.StatusNotFound, http.StatusMethodNotAllowed, http.StatusNotImplemented) {
		return p, fmt.Errorf("its transformation cannot be read: %w", err)
	}
	if strings.TrimSpace(p.Code) == "" {
		p.transformation = transformation{}
	}
	return p, nil
}

func bare(secret string) string { return strings.TrimPrefix(secret, "whsec_") }

func isStandard(secret string) bool {
	return !strings.HasPrefix(secret, "whpk_") && !strings.HasPrefix(secret, "whsk_")
}

// headersFor returns the headers that the endpoint is to have, and whether their names differ from those that it
// has. A value that the source masks stays if someone has entered it at the target, for the same origin.
func (j *Job) headersFor(wanted, present parts, keep bool, about Problem) (headers map[string]string, differ bool) {
	has := func(name string) bool {
		return slices.ContainsFunc(present.headers.Sensitive, func(other string) bool { return strings.EqualFold(name, other) })
	}
	headers = map[string]string{}
	for name, value := range wanted.headers.Headers {
		headers[name], differ = value, differ || !has(name)
	}
	var lacking []string
	for _, name := range wanted.headers.Sensitive {
		if keep && has(name) {
			headers[name] = mask
		} else {
			lacking = append(lacking, name)
		}
	}
	if lacking != nil {
		j.note(about, "the source masks these headers, so set them by hand: %s", strings.Join(slices.Sorted(slices.Values(lacking)), ", "))
	}
	return headers, differ || len(headers) != len(present.headers.Sensitive)
}

// withoutMask takes the masked credentials out of a URL that came from another Sealpost.
func (j *Job) withoutMask(address string, about Problem) (string, error) {
	if strings.HasSuffix(address, "/"+mask) {
		return "", errors.New("the source masks its URL")
	}
	if scheme, rest, _ := strings.Cut(address, "://"); strings.Contains(rest, mask+"@") {
		_, rest, _ = strings.Cut(rest, mask+"@")
		j.note(about, "the source masks the credentials in its URL, so enter them by hand")
		return scheme + "://" + rest, nil
	}
	return address, nil
}

func sameOrigin(a, b string) bool {
	first, firstErr := url.Parse(a)
	second, secondErr := url.Parse(b)
	return firstErr == nil && secondErr == nil && first.Scheme == second.Scheme && strings.EqualFold(first.Host, second.Host)
}
