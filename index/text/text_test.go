package text_test

import (
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"

	"github.com/granary/granary/index/text"
)

type settings struct {
	Server struct {
		Title string        `toml:"title"`
		Drain text.Duration `toml:"drain"`
		Limit text.Size     `toml:"limit"`
	} `toml:"server"`
}

func TestAFileReadsAlikeHoweverItWasSaved(t *testing.T) {
	const clean = "[server]\ntitle = \"Zoë\"\ndrain = \"2d\"\nlimit = \"1.5 KiB\"\n"
	windows := strings.ReplaceAll(clean, "\n", "\r\n")
	saved := []string{clean, windows, "\ufeff" + windows, strings.ReplaceAll(clean, "\n", "\r")}
	for _, order := range []unicode.Endianness{unicode.LittleEndian, unicode.BigEndian} {
		for _, mark := range []unicode.BOMPolicy{unicode.UseBOM, unicode.IgnoreBOM} {
			wide, _ := unicode.UTF16(order, mark).NewEncoder().String(windows)
			saved = append(saved, wide)
		}
	}
	for _, content := range saved {
		var s settings
		err := text.DecodeTOML("f", []byte(content), &s)
		if err != nil || s.Server.Title != "Zoë" || time.Duration(s.Server.Drain) != 48*time.Hour || s.Server.Limit != 1536 {
			t.Errorf("%q gives %+v, %v", content, s, err)
		}
	}
}

func TestARefusalNamesTheLineAndTheFix(t *testing.T) {
	for content, want := range map[string]string{
		"# title\n[server]\n\ntitel = 1":    `f, line 4: unknown key "server.titel"; the nearest known key is "server.title"`,
		"drain = \"1s\"":                    `line 1: unknown key "drain"; the nearest known key is "server.drain"`,
		"[server]\ntitle = “x”":             "curly quotes",
		"[server]\ntitle = \"C:\\data\"":    "single quotes",
		"[server]\ntitle = \"Zo\xeb\"":      "UTF-8",
		"[server]\ndrain = \"soon\"":        `line 2: "soon" is not a duration`,
		"[server]\ndrain = 30":              "is not a duration",
		"[server]\nlimit = \"-1 MB\"":       "is not a size",
		"a = " + strings.Repeat("[", 10000): "nest",
	} {
		if err := text.DecodeTOML("f", []byte(content), new(settings)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.60q: got %v, want %s", content, err, want)
		}
	}
}

func FuzzDecodeTOML(f *testing.F) {
	f.Add([]byte("[server]\ndrain = \"1.5w\"\nlimit = 7\n"))
	f.Add([]byte("\xff\xfe[\x00a\x00]\x00"))
	f.Fuzz(func(t *testing.T, data []byte) {
		var s settings
		if text.DecodeTOML("f", data, &s) != nil {
			return
		}
		var again text.Duration
		err := again.Set(s.Server.Drain.String())
		if err != nil || again != s.Server.Drain || s.Server.Limit < 0 || !utf8.ValidString(s.Server.Title) {
			t.Fatalf("read %+v; the duration reads back as %s, %v", s, again, err)
		}
	})
}
