package client

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"regexp"

	"github.com/alecthomas/kong"

	"github.com/sealpost/sealpost/internal/cli/term"
	"github.com/sealpost/sealpost/sdk"
)

// The exit codes. docs/cli.md lists them.
const (
	exitFailure     = 1
	exitUsage       = 2
	exitDenied      = 3
	exitNotFound    = 4
	exitUnavailable = 5
	exitInterrupted = 130
)

// exitError is an error with its exit code.
type exitError struct {
	error
	code int
}

func (e exitError) ExitCode() int { return e.code }

func usage(format string, args ...any) error {
	return exitError{fmt.Errorf(format, args...), exitUsage}
}

var secrets = regexp.MustCompile(`(ak_(?:live|test|root)_[0-9a-f]{8})[0-9a-f]{8,}|(whsec_|whsk_)[A-Za-z0-9+/=]{16,}|\b((?:test)?sk_|eyJ)[\w.-]{16,}`)

// Safe returns an error's text fit for a terminal, without any key that was typed in the wrong place.
func Safe(err error) string {
	return term.Line(secrets.ReplaceAllString(err.Error(), "$1$2$3…"))
}

// Explain gives the error of a client command its exit code and a safe text. It leaves others alone.
func Explain(ctx context.Context, command *kong.Context, err error) error {
	if err == nil || !owns(command.Selected()) {
		return err
	}
	if coded, ok := errors.AsType[exitError](err); ok {
		return exitError{errors.New(Safe(coded)), coded.code} // without what kong puts before a provider's error
	}
	code, hint := exitFailure, ""
	refusal, refused := errors.AsType[*sdk.Error](err)
	_, unanswered := errors.AsType[*url.Error](err)
	switch {
	case ctx.Err() != nil:
		code = exitInterrupted
	case unanswered:
		code, hint = exitUnavailable, "; is Sealpost running at --url (SEALPOST_URL)?"
	case !refused:
	case refusal.Status == http.StatusUnauthorized || refusal.Status == http.StatusForbidden:
		code = exitDenied
	case refusal.Code == sdk.ErrNotFound:
		code = exitNotFound
	case refusal.Status == http.StatusTooManyRequests || refusal.Status >= http.StatusInternalServerError:
		code = exitUnavailable
	}
	switch {
	case refused && refusal.Field == "X-Tenant":
		hint = "; that header is --tenant"
	case refused && (refusal.Field == "X-Env" || refusal.Code == sdk.ErrSandboxHeaderRequired):
		hint = "; that header is --sandbox"
	}
	return exitError{errors.New(Safe(err) + hint), code}
}
