package access

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"net/http"
	"regexp"
	"strings"
)

// Each embedded session has pages of its own, below FramesPath and the id of its frame, and a cookie
// that goes only there. So any number of frames and one ordinary session can share a browser, none can
// replace another, and the cookie that other sites' pages may cause to be sent never reaches the API.
// The id is no secret.
const (
	FramesPath  = "/console/frame/"
	frameCookie = "sealpost_frame"
)

var frameID = regexp.MustCompile(`^[0-9a-f]{24}$`)

// IsFrame reports whether text has the form of a frame's id.
func IsFrame(text string) bool { return frameID.MatchString(text) }

// LinkFrame returns the id of the frame that an embedded link opens, and "" for any other token.
// It does not say whether the link works.
func LinkFrame(token string) string {
	if !strings.HasPrefix(token, embedLinkPrefix) {
		return ""
	}
	hash := sha256.Sum256([]byte("frame " + token))
	return hex.EncodeToString(hash[:12])
}

type frameKey struct{}

// InFrame returns r as a request for a page of that frame. Only the frame's session is admitted to it,
// and that session to no other request.
func InFrame(r *http.Request, frame string) *http.Request {
	return r.WithContext(context.WithValue(r.Context(), frameKey{}, frame))
}

// FrameOf returns what [InFrame] set, or "".
func FrameOf(r *http.Request) string {
	frame, _ := r.Context().Value(frameKey{}).(string)
	return frame
}

// FrameAncestors returns the origins that may show an embedded session.
func (s *Service) FrameAncestors() []string { return s.cfg.FrameAncestors }

// SetCookie sets a cookie that scripts cannot read. That of a frame is partitioned, so it works on another
// site's page although third-party cookies are blocked, and on no further site.
func (s *Service) SetCookie(w http.ResponseWriter, r *http.Request, cookie http.Cookie) {
	cookie.HttpOnly, cookie.Secure = true, s.secure(r)
	framed := FrameOf(r) != ""
	// A partitioned cookie must be Secure. Over plain HTTP some browsers take that from loopback and none
	// from elsewhere, so a frame also gets an ordinary one, which serves on the same site and in a tab.
	if !framed || !cookie.Secure {
		http.SetCookie(w, &cookie)
	}
	if framed {
		cookie.Secure, cookie.SameSite, cookie.Partitioned = true, http.SameSiteNoneMode, true
		http.SetCookie(w, &cookie)
	}
}
