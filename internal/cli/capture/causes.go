package capture

import (
	"slices"
	"strings"
)

// Cause is a reason why a request does not verify. docs/cli.md lists them.
type Cause string

// What happens to a body.
const (
	NewlineAdded  Cause = "newline_added"
	SpaceAdded    Cause = "space_added"
	CRLFAdded     Cause = "crlf_added"
	CRLFRemoved   Cause = "crlf_removed"
	BOMAdded      Cause = "bom_added"
	SavedAsUTF16  Cause = "saved_as_utf16"
	Reencoded     Cause = "reencoded"
	Quoted        Cause = "quoted"
	Base64Encoded Cause = "base64_encoded"
	Reserialised  Cause = "reserialised"
	BodyChanged   Cause = "body_changed"
)

// What happens to a secret or a public key, and to the key made from a secret.
const (
	WrongSecret       Cause = "wrong_secret"
	NotASecret        Cause = "not_a_secret"
	SecretQuoted      Cause = "secret_quoted"
	SecretPlusLost    Cause = "secret_plus_lost"
	SecretCutShort    Cause = "secret_cut_short"
	SecretLacksPrefix Cause = "secret_lacks_prefix"
	OlderSecret       Cause = "older_secret"
	KeyWithoutPrefix  Cause = "key_without_prefix"
	KeyDecoded        Cause = "key_decoded"
	KeyNotDecoded     Cause = "key_not_decoded"
	KeyWithNewline    Cause = "key_with_newline"
)

// What is wrong with a header.
const (
	MissingHeader     Cause = "missing_header"
	MalformedHeader   Cause = "malformed_header"
	HeaderChanged     Cause = "header_changed"
	WrongNotation     Cause = "wrong_notation"
	BodySignedAlone   Cause = "body_signed_alone"
	TimestampTooOld   Cause = "timestamp_too_old"
	TimestampInFuture Cause = "timestamp_in_future"
)

// explanations has the causes that are proved by finding the signature again.
var explanations = map[Cause]string{
	NewlineAdded:  "a trailing newline was added to the body, as editors and echo do",
	SpaceAdded:    "white space was added around the body",
	CRLFAdded:     "the body's line ends were changed to CRLF",
	CRLFRemoved:   "the body's CRLF line ends were changed to LF",
	BOMAdded:      "a byte-order mark (BOM) was added before the body",
	SavedAsUTF16:  "the body was converted to UTF-16, as PowerShell's > does",
	Reencoded:     "the body was read or saved in another encoding than UTF-8; hash its bytes, never decoded text",
	Quoted:        "the body was wrapped in a JSON string, as by JSON.stringify on text",
	Base64Encoded: "the body is in base64, as AWS Lambda gives it with isBase64Encoded; decode it first",
	Reserialised:  "the JSON was parsed and re-serialised, which changes its bytes; verify the raw body, before any JSON parser",

	SecretQuoted:      "the secret has quotes around it",
	SecretPlusLost:    "each + in the secret has become a space",
	SecretCutShort:    "the secret has lost the = at its end",
	SecretLacksPrefix: "the secret lacks its whsec_ prefix",
	KeyWithoutPrefix:  "it was made with the secret without its whsec_ prefix, and this header's key is the whole secret",
	KeyDecoded:        "it was made with the base64-decoded secret, and this header's key is the whole secret as text, prefix included",
	KeyNotDecoded:     "it was made with the secret as text, and this header's key is the base64-decoded part after whsec_",
	KeyWithNewline:    "it was made with a newline or space after the secret",

	WrongNotation:   "the digest is written in another way: it takes sha256= and lowercase hex, or in webhook-signature v1, and base64",
	BodySignedAlone: "it covers the body alone, and must cover webhook-id, webhook-timestamp and the body, joined by full stops",
}

// with returns a new list that has each cause once.
func with(causes []Cause, more ...Cause) []Cause {
	causes = slices.Clone(causes)
	for _, cause := range more {
		if !slices.Contains(causes, cause) {
			causes = append(causes, cause)
		}
	}
	return causes
}

func explain(causes []Cause) string {
	texts := make([]string, len(causes))
	for i, cause := range causes {
		texts[i] = explanations[cause]
	}
	return strings.Join(texts, "; and ")
}
