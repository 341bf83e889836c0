package console

import (
	"bytes"
	"encoding/xml"
	"fmt"
	"io"
	"net/http"
	"os"
	"slices"
)

const maxLogo = 1 << 20

// Look is how the operator dresses the console. A nil field leaves Sealpost's own.
type Look struct {
	Logo   *Logo
	Accent *Colour
}

// Logo is an image that browsers can show.
type Logo asset

// LoadLogo reads an image, and tells its kind from its content.
func LoadLogo(path string) (*Logo, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	content, err := io.ReadAll(io.LimitReader(file, maxLogo+1))
	if err != nil {
		return nil, err
	}
	switch kind := http.DetectContentType(content); {
	case len(content) > maxLogo:
		return nil, fmt.Errorf("%s is larger than %s", path, byteSize(maxLogo))
	case slices.Contains([]string{"image/png", "image/jpeg", "image/gif", "image/webp"}, kind):
		return &Logo{kind, content}, nil
	case isSVG(content):
		return &Logo{assetTypes[".svg"], content}, nil
	}
	return nil, fmt.Errorf("%s is not a PNG, JPEG, GIF or WebP image, or an SVG with its xmlns attribute", path)
}

// isSVG asks for the namespace, without which browsers draw nothing.
func isSVG(content []byte) bool {
	decoder := xml.NewDecoder(bytes.NewReader(content))
	decoder.Strict = false
	decoder.CharsetReader = func(_ string, text io.Reader) (io.Reader, error) { return text, nil } // the first tag is ASCII
	for {
		token, err := decoder.Token()
		if start, ok := token.(xml.StartElement); ok || err != nil {
			// Some editors write the namespace as an entity, which the decoder leaves as it is.
			return start.Name.Local == "svg" && start.Name.Space != ""
		}
	}
}
