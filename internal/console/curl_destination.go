package console

import (
	"net/url"
	"strings"

	"github.com/sealpost/sealpost/internal/outgoing/chat"
	"github.com/sealpost/sealpost/subscriptions"
)

// destination starts the command with the method, the subscription's URL as a transform last changed it, and
// the credentials in that URL.
func (c *curlCommands) destination(sub subscriptions.Subscription, last loggedRequest) []string {
	command := "curl -i "
	if last.method != "" {
		command += "-X " + shellQuote(last.method) + " "
	}
	query, wasChat := strings.CutPrefix(last.path, "/"+subscriptions.Mask)
	if service := chat.Services[sub.Format]; service != nil {
		c.note(true, "WEBHOOK_URL is the whole URL that the chat service gave you.")
		if !wasChat {
			query = ""
		}
		query = strings.Trim(strings.TrimPrefix(service.Address(""), "?")+"&"+strings.TrimPrefix(query, "?"), "&")
		return []string{command + "--globoff " + c.variable("WEBHOOK_URL") + addQuery(query)}
	}
	if sub.ID == "" {
		c.note(last.path != "", "A transform changed the URL's path or query. Put the attempt's :path into WEBHOOK_URL.")
		return []string{command + c.variable("WEBHOOK_URL")}
	}
	address := sub.URL
	var credentials []string
	if u, err := url.Parse(address); err == nil {
		if u.User != nil {
			u.User = nil
			address, credentials = u.String(), []string{"-u " + c.variable("WEBHOOK_USER") + ":" + c.variable("WEBHOOK_PASSWORD")}
		}
		if last.path != "" && !wasChat {
			address = u.Scheme + "://" + u.Host + last.path
		}
	}
	if strings.ContainsAny(address, "[]{}") {
		command += "--globoff "
	}
	if strings.Contains(address, "/.") {
		command += "--path-as-is "
	}
	return append([]string{command + shellQuote(strings.ReplaceAll(address, " ", "%20"))}, credentials...)
}

// addQuery returns the words that add a query such as a=b to $WEBHOOK_URL, which may have one already.
func addQuery(query string) string {
	if query == "" {
		return ""
	}
	return `"$(case $WEBHOOK_URL in (*\?*) echo '&' ;; (*) echo '?' ;; esac)"` + shellQuote(query)
}

// authentication returns the arguments for a bearer token and for certificates.
func (c *curlCommands) authentication(sub subscriptions.Subscription) (args []string) {
	if sub.OAuth2 != nil {
		args = append(args, "-H 'Authorization: Bearer '"+c.variable("ACCESS_TOKEN"))
		c.note(true, "The commands do not fetch a token. ACCESS_TOKEN is one that you have got from "+sub.OAuth2.TokenURL+".")
	}
	if sub.TLS != nil && sub.TLS.Certificate != nil {
		args = append(args, "--cert "+c.variable("CERT_FILE")+" --key "+c.variable("KEY_FILE"))
		c.note(true, "CERT_FILE and KEY_FILE name the PEM files of the client certificate and its key.")
	}
	if sub.TLS != nil && sub.TLS.CA != nil {
		args = append(args, "--cacert "+c.variable("CA_FILE"))
		c.note(true, "CA_FILE names the PEM file of the authorities that this subscription trusts.")
	}
	return args
}
