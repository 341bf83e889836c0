package console

import (
	"encoding/hex"
	"fmt"
	"math"
	"strings"
)

// Colour is red, green and blue in sRGB.
type Colour [3]byte

// minContrast is what WCAG's level AA asks of text, with a margin for rounding.
const minContrast = 4.55

var (
	white = Colour{0xff, 0xff, 0xff}
	black = Colour{}
)

// scheme holds what the accent meets in light or in dark. The colours are those of static/base.css.
type scheme struct {
	surface Colour
	// hardest is the grey or tinted background on which text has the least contrast.
	hardest Colour
	// text is the direction in which contrast grows.
	text Colour
	// contrast is what the accent must reach as text. In dark the least that is allowed would look dimmer than muted text.
	contrast float64
}

var (
	light = scheme{surface: white, hardest: Colour{0xec, 0xee, 0xf2}, text: black, contrast: minContrast}
	dark  = scheme{surface: Colour{0x16, 0x1a, 0x22}, hardest: Colour{0x24, 0x2a, 0x35}, text: white, contrast: 6.5}
)

// ParseColour reads #rrggbb. The # may be left out, as shells and YAML take it for the start of a comment.
func ParseColour(text string) (*Colour, error) {
	channels, err := hex.DecodeString(strings.TrimPrefix(strings.TrimSpace(text), "#"))
	if err != nil || len(channels) != len(Colour{}) {
		return nil, fmt.Errorf("%q is not a colour of six hex digits, such as #0f766e", text)
	}
	return (*Colour)(channels), nil
}

// String returns #rrggbb.
func (c Colour) String() string { return "#" + hex.EncodeToString(c[:]) }

// styleSheet fills buttons with the very colour, and derives from it whatever has to be readable.
func (c Colour) styleSheet() string {
	hover := c.mix(black, 0.12) // away from the text on it
	if c.ink() == black {
		hover = c.mix(white, 0.2)
	}
	return fmt.Sprintf(":root {\n  --accent-fill: %s; --accent-hover: %s; --on-accent: %s;\n"+
		"  --accent: light-dark(%s, %s); --accent-soft: light-dark(%s, %s);\n}\n",
		c, hover, c.ink(), light.readable(c), dark.readable(c), light.soft(c), dark.soft(c))
}

// ink returns the colour for text on c. One of black and white always has enough contrast.
func (c Colour) ink() Colour {
	if contrast(c, white) >= minContrast {
		return white
	}
	return black
}

// soft returns a faint wash of the accent, which shows even if that is the surface's own colour.
func (s scheme) soft(accent Colour) Colour { return s.surface.mix(s.against(s.hardest, accent), 0.1) }

// readable returns the accent as it can serve for text on any of the scheme's backgrounds.
func (s scheme) readable(accent Colour) Colour {
	return s.against(s.soft(accent), s.against(s.hardest, accent))
}

// against darkens or lightens c just enough to be read on the background.
func (s scheme) against(background, c Colour) Colour {
	for share := 0.0; share < 1; share += 0.02 {
		if mixed := c.mix(s.text, share); contrast(mixed, background) >= s.contrast {
			return mixed
		}
	}
	return s.text
}

func (c Colour) mix(other Colour, share float64) Colour {
	for i := range c {
		c[i] = byte(math.Round(float64(c[i])*(1-share) + float64(other[i])*share))
	}
	return c
}

// contrast and luminance are as WCAG 2 defines them.
func contrast(a, b Colour) float64 {
	return (max(a.luminance(), b.luminance()) + 0.05) / (min(a.luminance(), b.luminance()) + 0.05)
}

func (c Colour) luminance() (sum float64) {
	for i, weight := range [...]float64{0.2126, 0.7152, 0.0722} {
		if x := float64(c[i]) / 255; x <= 0.04045 {
			sum += weight * x / 12.92
		} else {
			sum += weight * math.Pow((x+0.055)/1.055, 2.4)
		}
	}
	return sum
}
