package client

import (
	"context"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"os"
	"strings"

	"github.com/sealpost/sealpost/internal/input"
)

// files reads the scripts, certificates and secrets that a command's flags name. It keeps the first error,
// and reads nothing after that. Its errors quote neither a file nor its name, because a secret is easily
// typed where a name belongs.
type files struct {
	ctx context.Context
	// piped is the flag that has read standard input.
	piped string
	err   error
}

func (f *files) fail(format string, args ...any) {
	if f.err == nil {
		f.err = usage(format, args...)
	}
}

// claim notes that the flag reads standard input if the path says so.
func (f *files) claim(flag, path string) {
	if strings.TrimPrefix(path, "@") != "-" {
		return
	}
	if f.piped != "" {
		f.fail("%s and %s cannot both be read from standard input", f.piped, flag)
	}
	f.piped = flag
}

// bytes reads FILE or @FILE, or standard input for "-".
func (f *files) bytes(flag, path string) []byte {
	if f.claim(flag, path); f.err != nil {
		return nil
	}
	content, err := readFile(f.ctx, strings.TrimPrefix(path, "@"))
	if failed, ok := errors.AsType[*os.PathError](err); ok {
		f.fail("%s must name a file, or be - for standard input: %w", flag, failed.Err)
	} else {
		f.err = err
	}
	return content
}

// decode returns a file's text with plain line ends. An empty file is what a failed command leaves of a
// pipe, and the server would take it for a removal.
func (f *files) decode(flag string, content []byte) string {
	plain, err := input.Text(content)
	text := strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(string(plain))
	switch {
	case err != nil:
		f.fail("%s: %s", flag, strings.Replace(err.Error(), "the body", "the file", 1))
	case strings.ContainsRune(text, 0):
		f.fail("%s: the file is not text; save it as UTF-8", flag)
	case strings.TrimSpace(text) == "":
		f.fail("%s: the file is empty", flag)
	}
	return text
}

// script reads a file of text, if the flag was given.
func (f *files) script(flag string, path *string) string {
	if path == nil {
		return ""
	}
	return f.decode(flag, f.bytes(flag, *path))
}

// secret returns the flag's own text, or the one line of @FILE or of standard input.
func (f *files) secret(flag, value string) string {
	if value != "-" && !strings.HasPrefix(value, "@") {
		return value
	}
	line := strings.TrimSpace(f.script(flag, &value))
	if strings.Contains(line, "\n") {
		f.fail("%s: the file has several lines; it must hold the value alone", flag)
	}
	return line
}

// pem reads certificates or a key, and returns nil if the flag was not given. It converts DER, which is
// what Windows and Java export.
func (f *files) pem(flag string, path *string) *string {
	if path == nil {
		return nil
	}
	content := f.bytes(flag, *path)
	if converted := fromDER(content); converted != "" {
		return &converted
	}
	if len(content) > 1 && content[0] == 0x30 && content[1] >= 0x80 { // how any longer ASN.1 structure starts
		f.fail("%s: the file is not PEM; convert a .p12 or .pfx with: openssl pkcs12 -in FILE -nodes -out client.pem", flag)
	}
	return new(f.decode(flag, content))
}

// fromDER returns "" for what is neither certificates nor a private key.
func fromDER(der []byte) (text string) {
	block := func(kind string, der []byte) string {
		return string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}))
	}
	if _, err := x509.ParsePKCS8PrivateKey(der); err == nil {
		return block("PRIVATE KEY", der)
	}
	if _, err := x509.ParsePKCS1PrivateKey(der); err == nil {
		return block("RSA PRIVATE KEY", der)
	}
	if _, err := x509.ParseECPrivateKey(der); err == nil {
		return block("EC PRIVATE KEY", der)
	}
	certificates, _ := x509.ParseCertificates(der) // none after an error
	for _, certificate := range certificates {
		text += block("CERTIFICATE", certificate.Raw)
	}
	return text
}
