package api

import "time"

// Colour is how well a registry is.
type Colour string

// The colours, from good to bad.
const (
	Green  Colour = "green"
	Orange Colour = "orange" // it serves, and something needs an operator
	Red    Colour = "red"    // it cannot do its work
)

// Health is the answer of /healthz.
type Health struct {
	Status  Colour   `json:"status"`
	Reasons []Reason `json:"reasons"`
}

// Reason is one thing that keeps a registry from being green.
type Reason struct {
	Status  Colour `json:"status"`
	Message string `json:"message"`
}

// Backup describes a backup file.
type Backup struct {
	File    string      `json:"file"`
	Time    time.Time   `json:"time"`
	Keys    bool        `json:"keys"` // whether it holds private keys
	Indexes []IndexHead `json:"indexes"`
	Blobs   int         `json:"blobs"`
	Bytes   int64       `json:"bytes"`
}

// IndexHead says how far an index has got.
type IndexHead struct {
	Index  string `json:"index"`
	Serial int64  `json:"serial"`
	Commit string `json:"commit"`
	Root   int    `json:"root"`
}

// Restored is the state in which a restore has left a data folder.
type Restored struct {
	Indexes []IndexHead `json:"indexes"`
	// Waiting names the indexes that have not caught up. While it has any, nothing is signed.
	Waiting     []string `json:"waiting"`
	TokensEnded int64    `json:"tokensEnded"`
	Warnings    []string `json:"warnings,omitempty"`
}

// Trust is a registry's chain of trust roots.
type Trust struct {
	Roots []TrustRoot `json:"roots"`
	// Keys is those of the last root.
	Keys []TrustKey `json:"keys"`
	// Indexes is set after a rotation.
	Indexes []IndexHead `json:"indexes,omitempty"`
}

// TrustRoot is one link of the chain.
type TrustRoot struct {
	Number      int       `json:"number"`
	Fingerprint string    `json:"fingerprint"`
	Time        time.Time `json:"time"`
	Expires     time.Time `json:"expires"`
	Threshold   int       `json:"threshold"`
	Replaced    []string  `json:"replaced,omitempty"` // of head, commit and root
}

// TrustKey says where a private key is.
type TrustKey struct {
	Role  string `json:"role"`  // head, commit or root
	File  string `json:"file"`  // its name among the keys
	Place string `json:"place"` // online, kms, offline or missing
}

// Collected counts what nothing referred to.
type Collected struct {
	Blobs     int   `json:"blobs"`
	BlobBytes int64 `json:"blobBytes"`
	Packs     int   `json:"packs"` // merged into others, or of commits that never landed
	Temporary int   `json:"temporaryFiles"`
}

// Repaired is what the check of one static tree found.
type Repaired struct {
	Index   string `json:"index"`
	Files   int    `json:"files"`
	Written int    `json:"written"`
	Removed int    `json:"removed"`
}

// Migrated counts what was moved into a cluster.
type Migrated struct {
	Indexes int `json:"indexes"`
	Blobs   int `json:"blobs"`
	Rows    int `json:"rows"`
}
