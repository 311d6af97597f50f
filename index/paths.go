package index

import (
	"fmt"
	"strconv"
	"strings"
)

// Paths in the static tree. All but ListingPath are under /INDEX/.
const (
	ListingPath = "indexes.json"
	HeadPath    = "v1/head.json"
	FeedPath    = "feed.atom"
)

// RootPath is the path of a trust root in the tree.
func RootPath(number int) string { return "v1/keys/" + strconv.Itoa(number) + ".json" }

// ObjectPath is the path of a trie node, record, key list or settings in the tree.
func ObjectPath(digest Digest) string { return "v1/objects/" + digest.Path() }

// BlobPath is the path of a released file in the tree.
func BlobPath(digest Digest) string { return "v1/blobs/" + digest.Path() }

// RecordPath is the path of a record by name in the tree.
func RecordPath(format, name string) string {
	elements := strings.Split(name, "/")
	for i, element := range elements {
		elements[i] = FileName(element)
		if i < len(elements)-1 && strings.HasSuffix(element, ".json") {
			elements[i] += "!" // a folder must not meet a record of the same name
		}
	}
	return "v1/packages/" + format + "/" + strings.Join(elements, "/") + ".json"
}

// FileName turns any text into one path element that is safe in a URL, on Windows
// and on disks that ignore case. Different texts give different names.
func FileName(text string) string {
	const longest, kept = 200, 128
	var name strings.Builder
	for i, c := range []byte(text) {
		awkward := i == 0 && (c == '.' || deviceName.MatchString(text)) || i == len(text)-1 && c == '.'
		switch {
		case 'A' <= c && c <= 'Z':
			name.WriteString("!" + string(c+'a'-'A'))
		case c == '/':
			name.WriteByte(',')
		case !awkward && ('a' <= c && c <= 'z' || '0' <= c && c <= '9' || strings.IndexByte("-_.@", c) >= 0):
			name.WriteByte(c)
		default:
			fmt.Fprintf(&name, "=%02x", c)
		}
	}
	if name.Len() > longest {
		return name.String()[:kept] + "==" + string(Sum([]byte(text)))
	}
	return name.String()
}

// InheritedHeader marks an answer to a token that reads an index only as a base of its own.
// Which files that token gets is for the service to say, so a mirror asks it about each.
const InheritedHeader = "Granary-Inherited"
