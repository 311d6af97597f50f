package text

import (
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/granary/granary/index"
)

const day = 24 * time.Hour

// Duration is a length of time as people write it: 90s, 36h, 7d, 2w or 1y. It serves
// as a setting and as a flag.
type Duration time.Duration

// Set reads a duration.
func (d *Duration) Set(text string) error {
	compact := strings.ReplaceAll(text, " ", "")
	duration, err := time.ParseDuration(compact)
	for suffix, unit := range map[string]time.Duration{"d": day, "w": 7 * day, "y": 365 * day} {
		if count, ok := countOf(compact, suffix, int64(unit)); ok {
			duration = time.Duration(count)
			err = nil
		}
	}
	if err != nil || duration < 0 {
		return index.Errorf(index.Invalid, "%q is not a duration; write it like 90s, 15m, 36h, 7d, 2w or 1y", text)
	}
	*d = Duration(duration)
	return nil
}

// countOf reads a number of units, if text is one.
func countOf(text, suffix string, unit int64) (int64, bool) {
	number, found := strings.CutSuffix(text, suffix)
	count, err := strconv.ParseFloat(number, 64)
	total := count * float64(unit)
	return int64(total), found && err == nil && total >= 0 && total < math.MaxInt64
}

// UnmarshalText implements encoding.TextUnmarshaler.
func (d *Duration) UnmarshalText(text []byte) error { return d.Set(string(text)) }

func (d Duration) String() string {
	switch duration := time.Duration(d); {
	case duration == 0:
		return "0"
	case duration%day == 0:
		return strconv.Itoa(int(duration/day)) + "d"
	case duration%time.Hour == 0:
		return strings.TrimSuffix(duration.String(), "0m0s")
	case duration%time.Minute == 0:
		return strings.TrimSuffix(duration.String(), "0s")
	default:
		return duration.String()
	}
}

// Type names the value in a flag's help.
func (*Duration) Type() string { return "duration" }

// Size is a number of bytes as people write it: 4096, 500 MB or 2 GiB. It serves as
// a setting and as a flag.
type Size int64

var sizeUnits = map[string]int64{
	"": 1, "b": 1, "kb": 1e3, "mb": 1e6, "gb": 1e9, "tb": 1e12, "kib": 1 << 10, "mib": 1 << 20, "gib": 1 << 30, "tib": 1 << 40,
}

// Set reads a size.
func (s *Size) Set(text string) error {
	for suffix, unit := range sizeUnits {
		if count, ok := countOf(strings.ToLower(strings.ReplaceAll(text, " ", "")), suffix, unit); ok {
			*s = Size(count)
			return nil
		}
	}
	return index.Errorf(index.Invalid, "%q is not a size; write it like 500 MB or 2 GiB", text)
}

// UnmarshalText implements encoding.TextUnmarshaler.
func (s *Size) UnmarshalText(text []byte) error { return s.Set(string(text)) }

func (s Size) String() string {
	value, unit := float64(s), "B"
	for _, next := range []string{"KiB", "MiB", "GiB", "TiB"} {
		if value >= 1024 {
			value, unit = value/1024, next
		}
	}
	return strings.TrimSuffix(strconv.FormatFloat(value, 'f', 1, 64), ".0") + " " + unit
}

// Type names the value in a flag's help.
func (*Size) Type() string { return "size" }
