package index

import (
	"strconv"
	"strings"

	"github.com/granary/granary/signer"
)

// Kind names what an operation does.
type Kind string

// The kinds of operation, and the fields of [Op] that each reads besides By.
// Those on a package also read Format, Name and Owner.
const (
	Create    Kind = "create"    // Settings, Rules; the first operation of an index
	Configure Kind = "configure" // Settings
	Refresh   Kind = "refresh"   // Rules; re-signs the head, under the newest trust root
	SetKeys   Kind = "keys"      // Owner, Keys
	Publish   Kind = "publish"   // Version, Release, Tags, From
	Yank      Kind = "yank"      // Version, Reason
	Unyank    Kind = "unyank"    // Version
	Revoke    Kind = "revoke"    // Version ("" for all), Reason
	Deprecate Kind = "deprecate" // Version, Reason ("" clears)
	Tag       Kind = "tag"       // Tags, Version ("" removes them)
	Transfer  Kind = "transfer"  // To, Signatures
	Sign      Kind = "sign"      // Version, Signed
	Delete    Kind = "delete"    // Version ("" for all); only in a volatile index
	Evict     Kind = "evict"     // Version, Files; only in a cache of an upstream
)

// System is the actor of what the service does by itself. No user has this name.
const System = "granary"

// Op is one request to change an index.
type Op struct {
	Kind    Kind   `json:"kind"`
	Format  string `json:"format,omitempty"`
	Name    string `json:"name,omitempty"`
	Version string `json:"version,omitempty"`
	By      string `json:"by"` // a user name, or System
	// Owner is the identity that By acts for. It must own the package, or comes to
	// own a new one, so a right checked earlier cannot be used on another's package.
	Owner  string   `json:"owner,omitempty"`
	Reason string   `json:"reason,omitempty"`
	Tags   []string `json:"tags,omitempty"`
	To     string   `json:"to,omitempty"`
	From   string   `json:"from,omitempty"` // the index that a release is promoted from
	Files  []string `json:"files,omitempty"`
	// Rules is the [RulesVersion] at which Create starts an index, by default the newest.
	// It makes a Refresh an upgrade to that version.
	Rules int `json:"rules,omitempty"`

	Signatures []signer.Signature `json:"signatures,omitempty"` // over [TransferStatement]
	Signed     FileSignatures     `json:"signed,omitempty"`
	Tally      *Tally             `json:"tally,omitempty"` // the vote that approved it

	// The payloads. A commit's trailers leave them out, since its files hold them.
	Release  *Release  `json:"release,omitempty"`
	Settings *Settings `json:"settings,omitempty"`
	Keys     *KeyList  `json:"keys,omitempty"`
}

// OnPackage reports whether the operation concerns one package.
func (op Op) OnPackage() bool {
	return op.Kind != Create && op.Kind != Configure && op.Kind != Refresh && op.Kind != SetKeys
}

// String describes the operation in one line, as in a commit's subject.
func (op Op) String() string {
	switch op.Kind {
	case Create, Configure:
		return title(op.Kind) + " the index"
	case Refresh:
		if op.Rules != 0 {
			return "Upgrade the index to rules " + strconv.Itoa(op.Rules)
		}
		return "Refresh the head"
	case SetKeys:
		return "Set the keys of " + op.Owner
	case Transfer:
		return "Transfer " + op.Name + " to " + op.To
	case Tag:
		if op.Version == "" {
			return "Untag " + op.Name + " " + strings.Join(op.Tags, ", ")
		}
		return "Tag " + op.Name + " " + op.Version + " as " + strings.Join(op.Tags, ", ")
	default:
		return strings.TrimSpace(title(op.Kind) + " " + op.Name + " " + op.Version)
	}
}

func title(kind Kind) string {
	if kind == "" {
		return ""
	}
	return strings.ToUpper(string(kind[:1])) + string(kind[1:])
}

// Summary returns the operation without its payload, as a commit records it.
func (op Op) Summary() Op {
	if op.Release != nil {
		op.Files = nil
		for _, file := range op.Release.Files {
			op.Files = append(op.Files, file.Name)
		}
	}
	op.Release = nil
	op.Settings = nil
	op.Keys = nil
	return op
}

// Restore undoes [Op.Summary], taking the payload from the state after the commit.
func (op Op) Restore(after State, formats Formats) (Op, error) {
	var err error
	switch op.Kind {
	case Create:
		op.Settings = after.Settings()
		if op.Rules == 0 { // the newest of its day
			op.Rules = rulesVersionOf(after)
		}
	case Configure:
		op.Settings = after.Settings()
	case SetKeys:
		op.Keys, err = after.KeyList(op.Owner)
	case Publish:
		op.Release, err = op.restoreRelease(after, formats)
		op.Files = nil
	}
	return op, err
}

func (op Op) restoreRelease(after State, formats Formats) (*Release, error) {
	rules, err := formats(op.Format)
	if err != nil {
		return nil, err
	}
	record, err := after.Record(IDOf(rules, op.Name))
	if err != nil {
		return nil, err
	}
	stored := record.Release(rules, op.Version)
	if stored == nil {
		return nil, Errorf(Untrusted, "%s is claimed, but the record lacks that release", op)
	}
	release := *stored
	release.Files = nil
	for _, name := range op.Files {
		file := stored.File(name)
		if file == nil {
			return nil, Errorf(Untrusted, "%s is claimed, but the record lacks its file %q", op, name)
		}
		release.Files = append(release.Files, *file)
	}
	return &release, nil
}
