package format

// Hosted is a [Protocol] that says what its clients need of a static host.
type Hosted interface {
	Hosting() Hosting
}

// Hosting feeds the nginx rules, buckets, CDN purges and `granary doctor`. Paths are relative
// to /INDEX/FORMAT/, and a folder stands for its index.html.
type Hosting struct {
	// Artifacts is a regular expression, matched at the start of a path, for the files that never change.
	Artifacts string
	// Pages is the folder whose documents must be sent as HTML, if there is one.
	Pages string
	// BareFolders says that clients ask for a folder without a final slash.
	BareFolders bool
	// Spellings, if set, returns the other ways in which clients write a folder.
	Spellings func(folder string) []string
	// NeedsNotFound says that clients stop if a missing file gives anything but 404.
	NeedsNotFound bool
	// AbsoluteURLs says that documents hold the URL at which the tree is served.
	AbsoluteURLs bool
	// ServiceReads are nginx conditions, each for reads that only the service can answer.
	ServiceReads []string
	Checks       []HostCheck
}

// HostCheck asks a host for a document in the way that a client would.
type HostCheck struct {
	Name      string
	Documents string // a glob of the documents that it can be tried with
	// Request returns the path to ask for.
	Request func(folder string) string
	// Problem says what is wrong with the answer, or returns "". Its text follows "PATH gives STATUS".
	Problem func(status int, contentType string, body []byte) string
	// Data, if set, names the documents, which must then be fresh and never be rendered by a browser.
	Data string
}
