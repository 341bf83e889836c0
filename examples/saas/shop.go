package main

import (
	"crypto/rand"
	"embed"
	"html/template"
	"log"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
)

const sessionCookie = "acme_session"

//go:embed pages.html static
var files embed.FS

var pages = template.Must(template.ParseFS(files, "pages.html"))

// customer is a company with one user.
type customer struct {
	ID, Name, UserID string
	orders           atomic.Int64
	receiver         receiver
}

type order struct {
	Number int64 `json:"number"`
	Total  int64 `json:"total"`
}

// shop is the application's pages.
type shop struct {
	webhooks webhooks
	// address is where Sealpost reaches the demo receivers.
	address string

	mu              sync.Mutex
	bySession, byID map[string]*customer
}

func (s *shop) routes() http.Handler {
	mux := http.NewServeMux()
	mux.Handle("GET /static/", http.FileServerFS(files))
	mux.HandleFunc("GET /sign-up", func(w http.ResponseWriter, _ *http.Request) { _ = pages.ExecuteTemplate(w, "sign-up", nil) })
	mux.HandleFunc("POST /sign-up", s.signUp)
	mux.Handle("GET /{$}", s.signedIn(s.settings))
	mux.Handle("POST /orders", s.signedIn(s.placeOrder))
	mux.Handle("POST /sign-out", s.signedIn(s.signOut))
	mux.Handle("GET /receiver", s.signedIn(showReceiver))
	mux.Handle("POST /receiver", s.signedIn(switchReceiver))
	mux.HandleFunc("POST /receivers/{customer}", s.receive)
	return http.NewCrossOriginProtection().Handler(mux)
}

func (s *shop) signedIn(serve func(http.ResponseWriter, *http.Request, *customer) error) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		s.mu.Lock()
		c := s.bySession[session(r)]
		s.mu.Unlock()
		w.Header().Set("Cache-Control", "no-store") // a portal link opens once
		if c == nil {
			http.Redirect(w, r, "/sign-up", http.StatusSeeOther)
		} else if err := serve(w, r, c); err != nil {
			fail(w, err)
		}
	})
}

func session(r *http.Request) string {
	cookie, err := r.Cookie(sessionCookie)
	if err != nil {
		return ""
	}
	return cookie.Value
}

func fail(w http.ResponseWriter, err error) {
	log.Print(err)
	http.Error(w, "That did not work: "+err.Error(), http.StatusBadGateway)
}

func newID(prefix string) string { return prefix + strings.ToLower(rand.Text()[:12]) }

func (s *shop) signUp(w http.ResponseWriter, r *http.Request) {
	c := &customer{ID: newID("cus_"), UserID: newID("user_"), Name: strings.TrimSpace(r.PostFormValue("company"))}
	if err := s.webhooks.signedUp(r.Context(), c); err != nil {
		fail(w, err)
		return
	}
	token := rand.Text()
	s.mu.Lock()
	s.bySession[token], s.byID[c.ID] = c, c
	s.mu.Unlock()
	http.SetCookie(w, &http.Cookie{Name: sessionCookie, Value: token, Path: "/", HttpOnly: true, SameSite: http.SameSiteLaxMode})
	http.Redirect(w, r, "/", http.StatusSeeOther)
}

func (s *shop) settings(w http.ResponseWriter, r *http.Request, c *customer) error {
	portal, err := s.webhooks.portalURL(r.Context(), c, "http://"+r.Host+"/")
	if err != nil {
		return err
	}
	return pages.ExecuteTemplate(w, "settings", map[string]any{
		"Customer": c, "Portal": portal, "Receiver": "http://" + s.address + "/receivers/" + c.ID,
	})
}

func (s *shop) placeOrder(w http.ResponseWriter, r *http.Request, c *customer) error {
	n := c.orders.Add(1)
	if err := s.webhooks.orderPaid(r.Context(), c, order{Number: 1000 + n, Total: 4200 * n}); err != nil {
		return err
	}
	return showReceiver(w, r, c)
}

func (s *shop) signOut(w http.ResponseWriter, r *http.Request, c *customer) error {
	// The application's own session goes first, so that it cannot make another link meanwhile.
	s.mu.Lock()
	delete(s.bySession, session(r))
	s.mu.Unlock()
	if err := s.webhooks.signedOut(r.Context(), c); err != nil {
		return err
	}
	http.Redirect(w, r, "/sign-up", http.StatusSeeOther)
	return nil
}
