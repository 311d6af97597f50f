package web

import (
	"fmt"
	"html/template"
	"slices"
	"strings"
	"time"
)

const (
	dateLayout = "2 Jan 2006"
	timeLayout = "2 Jan 2006, 15:04 UTC"
)

var textFuncs = template.FuncMap{
	"date":     func(t time.Time) template.HTML { return timeElement(t, t.UTC().Format(dateLayout)) },
	"datetime": func(t time.Time) template.HTML { return timeElement(t, t.UTC().Format(timeLayout)) },
	"size":     size,
	"number":   Number,
	"clip":     Clip,
	"plural":   plural,
	"short":    func(digest any) string { return fmt.Sprintf("%.12s", digest) },
	"sentence": sentence,
	"join":     strings.Join,
	"has":      slices.Contains[[]string],
	"list":     func(items ...string) []string { return items },
}

func timeElement(t time.Time, text string) template.HTML {
	if t.IsZero() {
		return "never"
	}
	return markup(`<time datetime="%s" title="%s">%s</time>`, t.UTC().Format(time.RFC3339), t.UTC().Format(timeLayout), text)
}

// relative puts an age in words. A negative one lies ahead.
func relative(age time.Duration) string {
	const day = 24 * time.Hour
	for _, unit := range []struct {
		name         string
		length, from time.Duration
	}{
		{"year", 365 * day, 730 * day},
		{"month", 30 * day, 60 * day},
		{"day", day, day},
		{"hour", time.Hour, time.Hour},
		{"minute", time.Minute, time.Minute},
	} {
		if age.Abs() < unit.from {
			continue
		}
		words := plural(int64(age.Abs().Round(unit.length)/unit.length), unit.name)
		if age < 0 {
			return "in " + words
		}
		return words + " ago"
	}
	if age < -time.Second {
		return "in under a minute"
	}
	return "just now"
}

func size(bytes int64) string {
	if bytes < 1000 {
		return fmt.Sprintf("%d B", bytes)
	}
	value, units := float64(bytes)/1000, "kMGTPE"
	for ; value >= 999.95; units = units[1:] {
		value /= 1000
	}
	return fmt.Sprintf("%.1f %cB", value, units[0])
}

// Number groups the digits of an integer of any type.
func Number(integer any) string {
	digits := fmt.Sprint(integer)
	for at := len(digits) - 3; at > 0 && digits[at-1] != '-'; at -= 3 {
		digits = digits[:at] + "," + digits[at:]
	}
	return digits
}

func plural(count any, noun string) string {
	switch digits := Number(count); {
	case digits == "1":
		return "1 " + noun
	case strings.HasSuffix(noun, "x") || strings.HasSuffix(noun, "sh") || strings.HasSuffix(noun, "ch"):
		return digits + " " + noun + "es"
	case strings.HasSuffix(noun, "y") && !strings.HasSuffix(noun, "ay") && !strings.HasSuffix(noun, "ey"):
		return digits + " " + strings.TrimSuffix(noun, "y") + "ies"
	default:
		return digits + " " + noun + "s"
	}
}

// notNames are first words of refusals that are known to be no name.
var notNames = []string{
	"a", "an", "the", "this", "that", "there", "you", "your", "only", "no", "index", "too",
	"give", "choose", "use", "unknown", "say", "show", "another", "two", "recovery",
}

// sentence ends a refusal with a full stop, and gives it a capital unless it may start with a name.
func sentence(message string) string {
	first, _, _ := strings.Cut(message, " ")
	if slices.Contains(notNames, first) {
		message = strings.ToUpper(message[:1]) + message[1:]
	}
	return strings.TrimSuffix(message, ".") + "."
}

// Clip cuts a text that is longer than some bytes, so that no manifest makes a page heavy.
func Clip(text string, longest int) string {
	if len(text) <= longest {
		return text
	}
	return strings.ToValidUTF8(text[:longest], "") + "…"
}
