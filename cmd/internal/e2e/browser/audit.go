package browser

import (
	"fmt"
	"os"
	"path/filepath"

	"github.com/chromedp/chromedp"

	"github.com/granary/granary/cmd/internal/e2e"
)

// The widths of a laptop and of a small phone.
const wide, narrow = 1280, 360

var themes = []string{"light", "dark"}

// Resize sets the width of the window.
func (b *Tab) Resize(width int64) {
	b.t.Helper()
	Run(b, chromedp.EmulateViewport(width, 800))
}

func (b *Tab) setTheme(theme string) {
	b.t.Helper()
	Eval[string](b, fmt.Sprintf("document.documentElement.dataset.theme = %q", theme))
}

func (b *Tab) axeSource() string {
	source, err := os.ReadFile(filepath.Join(e2e.NeedModule(b.t, "axe-core"), "axe.min.js"))
	e2e.Must(b.t, err)
	return string(source)
}

// Faults returns what axe-core finds serious or critical, in both themes, and whether the
// page is too wide for a phone.
func (b *Tab) Faults() []string {
	b.t.Helper()
	if !Eval[bool](b, `typeof axe === "object"`) {
		Eval[bool](b, b.axeSource()+"\n;true")
	}
	var faults []string
	for i, theme := range themes {
		// Only colours differ between themes, and only layout between widths.
		options := `{resultTypes: ["violations"], preload: false}`
		b.setTheme(theme)
		if i > 0 {
			options = `{resultTypes: ["violations"], preload: false,
				runOnly: ["color-contrast", "link-in-text-block", "scrollable-region-focusable"]}`
			b.Resize(narrow)
		}
		faults = append(faults, Eval[[]string](b, fmt.Sprintf(`axe.run(document, %s).then(result => result.violations
			.filter(v => v.impact === "serious" || v.impact === "critical")
			.flatMap(v => v.nodes.slice(0, 3).map(node => [%q, v.id, node.html, node.failureSummary].join(": "))))`, options, theme))...)
	}
	if width := Eval[int](b, "document.documentElement.scrollWidth"); width > narrow {
		faults = append(faults, fmt.Sprintf("it is %d px wide in a window of %d", width, narrow))
	}
	b.Resize(wide)
	b.setTheme("auto")
	return faults
}

// Audit fails the test for each of [Tab.Faults], and takes [Tab.Screenshots] under a name.
func (b *Tab) Audit(name string) {
	b.t.Helper()
	b.Screenshots(name)
	for _, fault := range b.Faults() {
		b.t.Errorf("%s (%s): %s", name, b.URL(), fault)
	}
}

// Screenshots writes NAME-WIDTH-THEME.png, wide and narrow, light and dark, into the folder
// that GRANARY_SCREENSHOTS names. Without that it does nothing.
func (b *Tab) Screenshots(name string) {
	b.t.Helper()
	folder := os.Getenv("GRANARY_SCREENSHOTS")
	if folder == "" {
		return
	}
	e2e.Must(b.t, os.MkdirAll(folder, 0o755))
	for _, width := range []int64{narrow, wide} {
		b.Resize(width)
		for _, theme := range themes {
			b.setTheme(theme)
			file := filepath.Join(folder, fmt.Sprintf("%s-%d-%s.png", name, width, theme))
			e2e.Must(b.t, os.WriteFile(file, Run(b, chromedp.FullScreenshot(100)), 0o644))
		}
	}
	b.setTheme("auto")
}
