package site

import (
	"strings"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
	"github.com/granary/granary/index/format/formats"
)

const binaryType = "application/octet-stream"

// Headers is what any host should send with a file of an index.
type Headers struct {
	ContentType  string
	CacheControl string
	// Immutable marks content, as against documents that list content.
	Immutable bool
}

// HeadersFor returns the headers of a path under /INDEX/. They depend on the path
// and never on the bytes, so nothing that users upload is taken for a page.
func HeadersFor(settings *index.Settings, path string) Headers {
	headers := Headers{ContentType: binaryType}
	switch folder, rest, _ := strings.Cut(path, "/"); {
	case path == index.FeedPath:
		headers.ContentType = "application/atom+xml"
	case folder == "v1":
		headers.Immutable = path != index.HeadPath && !strings.HasPrefix(rest, "packages/")
		if !strings.HasPrefix(rest, "blobs/") {
			headers.ContentType = "application/json"
		}
	default:
		f, _ := formats.Named(folder)
		if protocol, ok := f.(format.Protocol); ok {
			if route := protocol.Route(rest); route.ContentType != "" {
				headers.ContentType, headers.Immutable = route.ContentType, route.Artifact
			}
		}
	}
	switch forEver := headers.Immutable && !settings.Volatile; {
	case settings.Private && forEver:
		headers.CacheControl = "private, max-age=31536000, immutable"
	case settings.Private:
		headers.CacheControl = "private, no-cache"
	case forEver:
		headers.CacheControl = "public, max-age=31536000, immutable"
	default:
		headers.CacheControl = "no-cache"
	}
	return headers
}
