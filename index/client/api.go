package client

import (
	"github.com/granary/granary/index"
	"github.com/granary/granary/signer"
)

// The JSON API's writes, all under /api/v1/indexes/INDEX/:
//
//	POST releases?filename=F[&format=][&identity=][&private=true][&tag=][&dryRun=true]
//	    The body is the archive, or multipart/form-data with the parts "archive" and,
//	    optionally, "readme" and "signatures". Answers a [Receipt].
//	POST yank, unyank, revoke, deprecate, tag, transfer, delete
//	    The body is an [Edit]. Answers a [Receipt].
//	POST refresh
//	    Re-signs the head. Answers a [Receipt].
//
// A receipt comes with 200, or 202 if the write waits for approval. A refusal is a [Problem].

// Receipt answers a write.
type Receipt struct {
	Index    string       `json:"index" doc:"Where the write went; a private package goes to its own index."`
	Format   string       `json:"format,omitempty"`
	Name     string       `json:"name,omitempty"`
	Version  string       `json:"version,omitempty"`
	Changed  bool         `json:"changed" doc:"False if the index already said so, or the write waits for approval."`
	Serial   int64        `json:"serial,omitempty" doc:"A head that holds the write."`
	Commit   string       `json:"commit,omitempty"`
	Files    []StoredFile `json:"files,omitempty"`
	Question string       `json:"question,omitempty" doc:"The link to the vote, if the write waits for approval."`
	Warnings []string     `json:"warnings,omitempty"`
}

// Waiting reports whether the write waits for approval.
func (r Receipt) Waiting() bool { return r.Question != "" }

// StoredFile is a file in a [Receipt].
type StoredFile struct {
	Name   string       `json:"name"`
	Size   int64        `json:"size"`
	SHA256 index.Digest `json:"sha256"`
}

// Edit asks for a change to a package that exists.
type Edit struct {
	Package string   `json:"package" doc:"FORMAT:NAME, or a bare name that only one format has."`
	Version string   `json:"version,omitempty"`
	All     bool     `json:"all,omitempty" doc:"Revoke or delete every version."`
	Reason  string   `json:"reason,omitempty"`
	Tags    []string `json:"tags,omitempty" doc:"Set to the version, or removed if there is none."`
	To      string   `json:"to,omitempty" doc:"The identity that a package is transferred to."`
	Public  bool     `json:"public,omitempty" doc:"Mean the index's own package, and not a private one of that name."`
	// Signatures are those of maintainers, for a transfer out of an identity that requires them.
	Signatures []signer.Signature `json:"signatures,omitempty"`
}

// Problem is the body of a refusal.
type Problem struct {
	Code    index.Code `json:"code" doc:"Stable; programs may depend on it."`
	Message string     `json:"message"`
	Scope   string     `json:"scope,omitempty" doc:"With insufficient_scope, the scope needed."`
}
