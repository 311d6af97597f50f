// Package browser drives Chromium from tests. A test package starts one browser:
//
//	func TestMain(m *testing.M) { browser.Main(m) }
//
// and each [Tab] has cookies of its own. A console error or a violation of the
// Content-Security-Policy fails the test. With GRANARY_SCREENSHOTS set to a folder,
// [Tab.Audit] also leaves pictures there.
package browser

import (
	"context"
	"os"
	"sync"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/granary/granary/cmd/internal/e2e"
)

var chromium struct {
	once    sync.Once
	ctx     context.Context
	err     error
	profile string
	stop    context.CancelFunc
}

// Main runs a package's tests, and then closes the browser if they started it.
func Main(m *testing.M) {
	m.Run()
	if chromium.stop != nil {
		_ = chromedp.Cancel(chromium.ctx) // stop ends it anyway
		chromium.stop()
		_ = os.RemoveAll(chromium.profile) // it only wastes space
	}
}

func start(t testing.TB) context.Context {
	t.Helper()
	program := e2e.Need(t, "chromium")
	chromium.once.Do(func() {
		chromium.profile, chromium.err = os.MkdirTemp("", "granary-chromium-")
		if chromium.err != nil {
			return
		}
		options := []chromedp.ExecAllocatorOption{
			chromedp.ExecPath(program), chromedp.UserDataDir(chromium.profile), chromedp.WSURLReadTimeout(e2e.Patience),
			chromedp.Flag("no-sandbox", os.Getuid() == 0),
			// Whatever a page links to, the browser reaches loopback alone.
			chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost"),
		}
		for _, flag := range []string{
			"headless", "disable-gpu", "disable-quic", "no-first-run", "disable-background-networking",
			"disable-component-update", "disable-sync", "no-proxy-server", "disable-dev-shm-usage", "hide-scrollbars",
		} {
			options = append(options, chromedp.Flag(flag, true))
		}
		allocator, stop := chromedp.NewExecAllocator(context.Background(), options...)
		chromium.ctx, _ = chromedp.NewContext(allocator)
		chromium.err = chromedp.Do(chromium.ctx)
		chromium.stop = stop
	})
	e2e.Must(t, chromium.err)
	return chromium.ctx
}
