package upstream

import (
	"context"
	"errors"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/format"
)

// Protocol is how a cache talks to the registries of one ecosystem. It may also be a [Linker],
// [Prober], [Describer], [NameLister], [Relayer] or [Respeller], and a FileNamer or Nester of package views.
type Protocol interface {
	Traits() Traits
	// Versions asks which releases a package has. Its name has been checked. It returns old
	// if that still holds, and [ErrAbsent] if the upstream lacks the package.
	Versions(ctx context.Context, from Origin, name string, old *Document) (*Document, error)
}

// Traits is what sets an ecosystem's registries apart, as far as that is plain data.
type Traits struct {
	Format string // the name of its format
	// URLPrefix is what its clients write before a registry's URL. It is dropped.
	URLPrefix string
	// TokenUser, if set, has a token sent as that user's password. BareToken has it sent without a scheme.
	TokenUser string
	BareToken bool
	// AskByKey is set if its registries are asked for the normal form of a name.
	AskByKey bool
	// Digests is recorded of each file besides its SHA-256, whatever the upstream lists.
	Digests []string
	// Inspect has each archive read for the summary and requirements that its listing lacks.
	Inspect bool
	// DerivedSuffix, after an archive's name, names a file that can be taken out of that archive.
	DerivedSuffix string
}

// Origin is one upstream of one index, as a [Protocol] uses it. Its requests keep to the
// index's hosts, credentials and limits.
type Origin interface {
	// BaseURL has no final slash.
	BaseURL() string
	// Get fetches a document and parses it, unless old still holds.
	Get(ctx context.Context, address, accept string, old *Document, parse Parser) (*Document, error)
	// Answer returns a kept document, and asks for it if it is missing or old.
	Answer(ctx context.Context, question Question) (*Document, error)
	// NeedsTimes reports whether the index hides releases by their age.
	NeedsTimes() bool
	// Down words a failure of the upstream. The text follows "the upstream of the index X".
	Down(format string, args ...any) error
}

// ErrAbsent is an upstream's word that it has no such thing. Nothing else counts as that.
var ErrAbsent = errors.New("the upstream does not have it")

// Parser makes the document of an upstream's answer.
type Parser func(Page) (*Document, error)

// Question is how to get one document.
type Question struct {
	Key      string // unique within the index; that of one version is FORMAT:NAME@VERSION
	Lifetime Lifetime
	// Ask returns old if that still holds, and [ErrAbsent] if the upstream lacks the thing.
	Ask func(ctx context.Context, old *Document) (*Document, error)
}

// Lifetime is how long an answer is believed.
type Lifetime int

// The lifetimes. The policy says how long the first two are.
const (
	Usual Lifetime = iota // as for a list of versions
	Brief                 // as for an absence
	Forever
)

// Linker is a [Protocol] whose lists of versions do not link to the files.
type Linker interface {
	Link(ctx context.Context, from Origin, name, version string, file index.File) (string, error)
}

// Prober is a [Protocol] whose lists hold only some of a package's versions, with no files, times
// or states. So a version that is not listed has not been removed, and its files are guessed.
// Versions must date the releases itself if the index needs times.
type Prober interface {
	// Probe is the question of which one release a file's name stands for.
	Probe(from Origin, name, fileName string) Question
}

// Describer is a [Protocol] that reads each fetched file itself, for what the release records.
type Describer interface {
	Describe(name string, content format.Upload, release *index.Release, file *index.File) error
}

// NameLister is a [Protocol] whose registries list all their packages.
type NameLister interface {
	// Names returns a document whose body has the normal form of one name on each line.
	Names(ctx context.Context, from Origin) (*Document, error)
}

// Relayer is a [Protocol] whose clients also ask a cache for what another host keeps.
type Relayer interface {
	// RelayPrefix starts those paths under /INDEX/FORMAT/, and the keys of their questions.
	// `index refresh` leaves such answers alone.
	RelayPrefix() string
	// Relay answers for the rest of such a path. The answer is nil for what there is not.
	Relay(ctx context.Context, path string, through Relay) ([]byte, error)
}

// Relay is the index that a [Relayer] answers for.
type Relay interface {
	// Origin is another host, reached on behalf of the index's cache.
	Origin(baseURL string) Origin
	// FromUpstream finds a file as a download would, and reports whether an upstream supplies it.
	FromUpstream(ctx context.Context, name, fileName string) (bool, error)
}

// Respeller is a [Protocol] whose registries tell apart names that its format takes for one.
type Respeller interface {
	// Spelling maps the names that its registries take for one to one string.
	Spelling(name string) string
	// OtherSpelling is what to ask for if a normal form is not found, or "".
	OtherSpelling(key string) string
}
