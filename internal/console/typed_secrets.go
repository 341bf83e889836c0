package console

import (
	"encoding/base64"
	"encoding/json"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/outgoing/chat"
	"github.com/sealpost/sealpost/subscriptions"
)

// A form that is refused shows no secret that was typed into it, and loses none. Each is replaced by a
// numbered stand-in, and travels in heldField, sealed for the session and the page.
const heldField = "held"

var (
	standIn = regexp.MustCompile(`\[hidden-\d+\]`)

	// The group that matches in each of these is a secret.
	wholeText   = regexp.MustCompile(`(?s)(\S(?:.*\S)?)`)
	credentials = regexp.MustCompile(`^(?:[^/]*//)?(?:[^/:]*:([^/]+|[^/].*?)|([^/]+))@`)
	chatPath    = regexp.MustCompile(`^(?:[^/]*//)?[^/?]*[/?](.*\S)`)
	headerValue = regexp.MustCompile(`(?m)^(?:[^:\n]*:)?[ \t]*(\S.*|)$`)
	privateKey  = regexp.MustCompile(`(?s)(-----BEGIN [A-Z0-9 ]*PRIVATE KEY.*?(?:-----END [A-Z0-9 ]*-----|$))`)

	secretFields = map[string]*regexp.Regexp{
		"secret": wholeText, "url": credentials, "headers": headerValue, "oauth2.token_url": credentials,
		"oauth2.client_secret": wholeText, "tls.key": wholeText, "tls.certificate": privateKey, "tls.ca": privateKey,
	}
)

func (req *request) heldOwner() string {
	return "console form " + req.caller.CSRFToken() + " " + req.r.URL.Path
}

// hideSecrets prepares a posted form for being shown again.
func (req *request) hideSecrets() {
	f, held := req.form, map[string]string{}
	hide := func(name string, secrets *regexp.Regexp) {
		text, end := f.exact(name), 0
		var shown strings.Builder
		for _, at := range secrets.FindAllStringSubmatchIndex(text, -1) {
			at = slices.DeleteFunc(at, func(i int) bool { return i < 0 })
			if secret := text[at[2]:at[3]]; secret != "" && secret != subscriptions.Mask {
				mark := "[hidden-" + strconv.Itoa(len(held)+1) + "]"
				shown.WriteString(text[end:at[2]] + mark)
				held[mark], end = secret, at[3]
			}
		}
		if end > 0 {
			f.values.Set(name, shown.String()+text[end:])
		}
	}
	if chat.Services[f.text("format")] != nil {
		hide("url", chatPath)
	}
	for _, name := range slices.Sorted(maps.Keys(secretFields)) {
		hide(name, secretFields[name])
	}
	if f.values.Del(heldField); len(held) > 0 {
		plain, _ := json.Marshal(held) // texts always marshal
		f.values.Set(heldField, base64.RawURLEncoding.EncodeToString(req.Keyring.Seal(plain, req.heldOwner())))
	}
}

// restoreSecrets undoes hideSecrets, for the stand-ins that the visitor has left in place. Each is restored
// once, or a small form that repeats the stand-in of a long secret would fill the node's memory.
func (req *request) restoreSecrets() {
	f, held := req.form, map[string]string{}
	if f.text(heldField) == "" {
		return
	}
	sealed, _ := base64.RawURLEncoding.DecodeString(f.text(heldField))
	if plain, err := req.Keyring.Open(sealed, req.heldOwner()); err == nil {
		_ = json.Unmarshal(plain, &held) // it is what hideSecrets wrote
	}
	for _, name := range slices.Sorted(maps.Keys(secretFields)) {
		f.values.Set(name, standIn.ReplaceAllStringFunc(f.exact(name), func(mark string) string {
			secret := held[mark]
			if delete(held, mark); secret == "" {
				f.refuse(fault.Invalid(name, "what %s stood for is no longer known; enter it again", mark))
			}
			return secret
		}))
	}
}
