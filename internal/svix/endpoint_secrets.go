package svix

import (
	"encoding/base64"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strings"

	"github.com/sealpost/sealpost/internal/patch"
	"github.com/sealpost/sealpost/subscriptions"
)

const secretPrefix = "whsec_"

// standardSecret adds the prefix that Svix lets a secret lack. Without it, Sealpost would sign with the text,
// and Svix's libraries verify with the bytes that it encodes.
func standardSecret(secret string) string {
	return secretPrefix + strings.TrimPrefix(strings.TrimSpace(secret), secretPrefix)
}

type secretOut struct {
	Key string `json:"key"`
}

func getSecret(c *call) (any, error) {
	e, err := c.endpointInPath()
	if err != nil {
		return nil, err
	}
	secret, err := c.Delivery.Subscriptions().Secret(c.Context, c.space, e.ID)
	if !strings.HasPrefix(secret, secretPrefix) { // the same key, in the form that Svix's libraries take
		secret = secretPrefix + base64.StdEncoding.EncodeToString([]byte(secret))
	}
	return secretOut{secret}, err
}

// wantsNewSecret matches the User-Agent of the SDKs from version 2 on. They fail on the 204 that the earlier API
// answers a rotation with.
var wantsNewSecret = regexp.MustCompile(`^svix-libs/([2-9]|[1-9][0-9]+)\.`)

func rotateSecret(c *call) (any, error) {
	var in struct {
		Key                *string          `json:"key"`
		GracePeriodSeconds patch.Field[int] `json:"gracePeriodSeconds"`
	}
	if err := c.read(&in); err != nil {
		return nil, err
	}
	e, err := c.endpointInPath()
	if err != nil {
		return nil, err
	}
	rotation := subscriptions.Rotation{OverlapSeconds: in.GracePeriodSeconds}
	if in.Key != nil {
		rotation.Secret = patch.Set(standardSecret(*in.Key))
	}
	secret, err := c.Delivery.Subscriptions().RotateSecret(c.Context, c.space, e.ID, rotation)
	if err != nil || !wantsNewSecret.MatchString(c.Request.UserAgent()) {
		return nil, renamed(err, "secret", "key")
	}
	c.status = http.StatusOK
	return secretOut{secret}, nil
}

type headersOut struct {
	Headers   map[string]string `json:"headers"`
	Sensitive []string          `json:"sensitive"`
}

// getHeaders lists every header as sensitive, because Sealpost shows no header's value.
func getHeaders(c *call) (any, error) {
	e, err := c.endpointInPath()
	return headersOut{map[string]string{}, append([]string{}, slices.Sorted(maps.Keys(e.Headers))...)}, err
}

func putHeaders(c *call) (any, error) {
	var in struct {
		Headers map[string]string `json:"headers"`
	}
	if err := c.read(&in); err != nil {
		return nil, err
	}
	e, err := c.endpointInPath()
	if err != nil {
		return nil, err
	}
	if in.Headers == nil {
		return nil, required("headers")
	}
	_, err = c.Delivery.Subscriptions().Update(c.Context, c.space, e.ID, subscriptions.Change{Headers: patch.Set(in.Headers)})
	return nil, err
}

func patchHeaders(c *call) (any, error) {
	var in struct {
		Headers       map[string]patch.Field[string] `json:"headers"`
		DeleteHeaders []string                       `json:"deleteHeaders"`
	}
	if err := c.read(&in); err != nil {
		return nil, err
	}
	e, err := c.endpointInPath()
	if err != nil {
		return nil, err
	}
	if in.Headers == nil && in.DeleteHeaders == nil {
		return nil, required("headers")
	}
	set := map[string]string{}
	for name, value := range in.Headers {
		if value.Null {
			in.DeleteHeaders = append(in.DeleteHeaders, name)
		} else {
			set[name] = value.Value
		}
	}
	return nil, c.Delivery.Subscriptions().ChangeHeaders(c.Context, c.space, e.ID, in.DeleteHeaders, set)
}
