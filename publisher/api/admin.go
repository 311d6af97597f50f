package api

import (
	"encoding/json"
	"time"
)

// AuditRow is one change of state.
type AuditRow struct {
	ID       int64           `json:"id"`
	Time     time.Time       `json:"time"`
	Actor    string          `json:"actor"`
	Type     string          `json:"type"`
	Target   string          `json:"target"`
	Index    string          `json:"index,omitempty"`
	Private  bool            `json:"private,omitempty"`
	Identity string          `json:"identity,omitempty"`
	Format   string          `json:"format,omitempty"`
	Package  string          `json:"package,omitempty"`
	Version  string          `json:"version,omitempty"`
	Before   json.RawMessage `json:"before,omitempty"`
	After    json.RawMessage `json:"after,omitempty"`
	Commit   string          `json:"commit,omitempty"`
	Serial   int64           `json:"serial,omitempty"`
}

// AuditRows is a page of the audit log, newest first.
type AuditRows struct {
	Rows []AuditRow `json:"rows"`
	Next string     `json:"next,omitempty" doc:"Pass it as after for the next page."`
}

// AuditPrune says which rows to delete.
type AuditPrune struct {
	OlderThan int64 `json:"olderThan" minimum:"1" maximum:"3200000000" doc:"Seconds."`
}

// ReadOnly is the switch that makes writes refuse.
type ReadOnly struct {
	On bool `json:"on"`
}

// Status is the state of a registry. It holds no secret.
type Status struct {
	Bootstrapped bool          `json:"bootstrapped" doc:"Whether it has an admin."`
	Running      bool          `json:"running"`
	ReadOnly     bool          `json:"readOnly"`
	URL          string        `json:"url,omitempty"`
	Indexes      []IndexStatus `json:"indexes" doc:"Those that the caller may read."`
}

// IndexStatus is an index's head.
type IndexStatus struct {
	Name    string    `json:"name"`
	Private bool      `json:"private"`
	Serial  int64     `json:"serial"`
	Expires time.Time `json:"expires"`
}
