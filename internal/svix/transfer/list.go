package transfer

import (
	"context"
	"net/http"
	"net/url"
)

// listAll reads every page of a list, oldest first. Query is empty or starts with "&".
func listAll[T any](ctx context.Context, s *Server, path, query string, onPage func(soFar int)) (all []T, err error) {
	seen := map[string]bool{"": true}
	for next := ""; ; {
		var page struct {
			Data     []T
			Iterator string
			Done     *bool
		}
		if err := s.call(ctx, http.MethodGet, path+"?limit=100&order=ascending"+query+next, nil, &page); err != nil {
			return nil, err
		}
		all = append(all, page.Data...)
		switch {
		case page.Done == nil:
			return nil, s.failure(http.StatusOK, "answered with something that is not a list of Svix's API; check its URL")
		case *page.Done:
			return all, nil
		case seen[page.Iterator]:
			return nil, s.failure(http.StatusOK, "has a list that never ends: it gave no new iterator")
		}
		seen[page.Iterator], next = true, "&iterator="+url.QueryEscape(page.Iterator)
		if onPage != nil {
			onPage(len(all))
		}
	}
}

// find reads the thing below path that has the id, or else the uid. It returns the path that found it, or ""
// if neither did.
func find(ctx context.Context, s *Server, path, id string, uid *string, result any) (string, error) {
	for _, name := range []*string{&id, uid} {
		if name == nil || *name == "" {
			continue
		}
		at := below(path, *name)
		if err := s.call(ctx, http.MethodGet, at, nil, result); !hasStatus(err, http.StatusNotFound) {
			return at, err
		}
	}
	return "", nil
}

func below(path, name string) string { return path + "/" + url.PathEscape(name) }
