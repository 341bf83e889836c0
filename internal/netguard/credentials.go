package netguard

import (
	"errors"
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/net/publicsuffix"
)

var errSplitCredentials = errors.New(`seems to have /, ?, # or \ in its password or token, which would be read as the host and path; ` +
	`percent-encode them as %2F, %3F, %23 and %5C, or write the @ as %40 if it belongs to the path or query`)

// parameter matches a query up to a place inside a parameter's value.
var parameter = regexp.MustCompile(`\?(.*&)?[^=&]+=[^&]*$`)

// splitsCredentials reports whether a URL reads better as credentials up to a later @ than as the
// host and path that a parser finds. Such a URL would be stored and shown with its password in clear.
// Both readings can be valid, so the choice rests on which of the two hosts is believable.
func splitsCredentials(raw string) bool {
	_, rest, _ := strings.Cut(strings.TrimSpace(raw), "://")
	end := strings.IndexAny(rest, `/?#\`)
	if end < 0 {
		return false
	}
	first := readAuthority(rest[:end])
	for at := end; at < len(rest); at++ {
		if rest[at] != '@' {
			continue
		}
		between, authority, after := rest[end:at], rest[at+1:], ""
		if i := strings.IndexAny(authority, "/?#@"); i >= 0 {
			authority, after = authority[:i], authority[i:]
		}
		if !first.valid || between[0] == '\\' {
			return true
		}
		if second := readAuthority(authority); second.valid && !strings.HasPrefix(after, "@") && isPassword(first, between, second, after) {
			return true
		}
	}
	return false
}

// isPassword judges the text first + between + "@" + second + after.
func isPassword(first authority, between string, second authority, after string) bool {
	goesOn := second.port != "" || strings.HasPrefix(after, "/")
	inParameter := parameter.MatchString(between)
	switch {
	case strings.Contains(between, "#"):
		// A fragment is never sent, so an address in it has no use.
		return between[0] == '#' || !first.believable || first.port != "" && !first.webPort()
	case !first.believable:
		isMail := inParameter && between[0] == '/' && !goesOn                           // http://app:8080/u?mail=a@b.test
		isHandle := strings.HasSuffix(between, "/") && second.bare && second.port == "" // http://app:8080/@me
		return !isMail && !isHandle
	}
	// A user name can look like a host, as in ann@corp.test:2024/Secret@receiver.test/h.
	return !first.literal && first.port != "" && !first.webPort() && second.believable && goesOn &&
		!inParameter && !strings.ContainsAny(between[1:], "/?")
}

// authority is what would be the host and port of a URL.
type authority struct {
	port string
	// A believable host is an address, or a name under a top-level domain that is in use.
	valid, believable bool
	// A literal host is an address or localhost, and a bare one is any other name without a dot.
	literal, bare bool
}

// privateDomains are reserved for private networks, or are in common use there.
var privateDomains = []string{
	"consul", "corp", "docker", "example", "home", "internal", "intranet", "invalid", "lan", "local", "localdomain",
	"localhost", "private", "svc", "test",
}

func readAuthority(text string) authority {
	text = text[strings.LastIndexByte(text, '@')+1:]
	to, err := ParseDestination("https://" + text)
	if err != nil {
		return authority{}
	}
	a := authority{valid: true, port: to.URL.Port()}
	name := strings.TrimSuffix(to.Host, ".")
	_, notAddress := netip.ParseAddr(name)
	a.literal = notAddress == nil || name == "localhost"
	dot := strings.LastIndexByte(name, '.')
	a.bare = dot < 0 && !a.literal
	_, public := publicsuffix.PublicSuffix("name." + name[dot+1:])
	a.believable = a.literal || !a.bare && !strings.HasSuffix(text, ":") && (public || slices.Contains(privateDomains, name[dot+1:]))
	return a
}

func (a authority) webPort() bool {
	return strings.HasSuffix(a.port, "443") || strings.HasSuffix(a.port, "80") || strings.HasSuffix(a.port, "000")
}
