package policy

import (
	"fmt"
	"log/slog"
	"os"
	"strings"

	"github.com/granary/granary/index/text"
)

// Secret is a setting that may be given as "env:NAME" or "file:PATH" instead of
// its value. It hides itself when printed or logged: string(secret) is the value.
type Secret string

// UnmarshalText implements encoding.TextUnmarshaler.
func (s *Secret) UnmarshalText(setting []byte) error {
	value := string(setting)
	if name, found := strings.CutPrefix(value, "env:"); found {
		value = os.Getenv(name)
		if value == "" {
			return fmt.Errorf("the environment variable %s is not set", name)
		}
	} else if path, found := strings.CutPrefix(value, "file:"); found {
		data, err := os.ReadFile(path)
		if err == nil {
			data, err = text.Decode(path, data)
		}
		if err != nil {
			return err
		}
		value = strings.TrimSpace(string(data))
	}
	*s = Secret(value)
	return nil
}

func (Secret) String() string { return "(secret)" }

// LogValue implements slog.LogValuer.
func (s Secret) LogValue() slog.Value { return slog.StringValue(s.String()) }
