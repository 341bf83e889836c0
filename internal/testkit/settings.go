package testkit

import "github.com/sealpost/sealpost/internal/setting"

// Unusual returns a value that the setting allows and that is not its default, as a form would send it.
func Unusual(s setting.Setting) string {
	for _, text := range append([]string{s.Maximum, s.Minimum}, s.Choices...) {
		if text != "" && text != s.Initial {
			return text
		}
	}
	if s.Initial == "" {
		return "on"
	}
	return ""
}
