package api

import "time"

// MirrorState is how well a mirror keeps up.
type MirrorState string

// The states of a mirror, from best to worst.
const (
	MirrorInSync  MirrorState = "in sync"
	MirrorLagging MirrorState = "lagging"
	MirrorStuck   MirrorState = "stuck" // behind, and unmoved for 30 seconds
)

// Mirrors lists the mirrors that presented a token in the last ten minutes.
type Mirrors struct {
	Mirrors []Mirror `json:"mirrors"`
}

// Mirror is what a mirror last reported, of the indexes that the caller may read.
type Mirror struct {
	Name          string        `json:"name"`
	User          string        `json:"user" doc:"Whose token it presents."`
	URL           string        `json:"url,omitempty" doc:"As the mirror says; unchecked."`
	State         MirrorState   `json:"state" enum:"in sync,lagging,stuck" doc:"That of its worst index."`
	Seen          time.Time     `json:"seen"`
	SilentSeconds int64         `json:"silentSeconds"`
	Limited       bool          `json:"limited,omitempty" doc:"It takes up no new index."`
	Indexes       []MirrorIndex `json:"indexes"`
}

// MirrorIndex is how far a mirror has come with one index.
type MirrorIndex struct {
	Index      string      `json:"index"`
	Serial     int64       `json:"serial" doc:"What the mirror has applied."`
	Newest     int64       `json:"newest"`
	State      MirrorState `json:"state" enum:"in sync,lagging,stuck"`
	LagSeconds int64       `json:"lagSeconds" doc:"The age of the oldest commit that it lacks."`
	Problem    string      `json:"problem,omitempty"`
}

// Hooks lists the hooks of the policy.
type Hooks struct {
	Hooks []Hook `json:"hooks"`
}

// Hook is a hook and how far it has come.
type Hook struct {
	Name       string    `json:"name"`
	Kind       string    `json:"kind"`
	Target     string    `json:"target" doc:"Where it delivers, less anything that may be a secret."`
	Disabled   bool      `json:"disabled,omitempty"`
	Private    bool      `json:"private,omitempty" doc:"It gets private events too."`
	Position   int64     `json:"position" doc:"The last audit row that it delivered or passed over."`
	Lag        int64     `json:"lag" doc:"Audit rows after that."`
	LagSeconds int64     `json:"lagSeconds" doc:"The age of the oldest of those."`
	Delivered  time.Time `json:"delivered,omitzero"`
	Failures   int64     `json:"failures" doc:"In a row, up to now."`
	Failed     time.Time `json:"failed,omitzero"`
	LastError  string    `json:"lastError,omitempty" doc:"It stays after the hook recovers."`
}

// HookReplay moves a hook's cursor.
type HookReplay struct {
	From int64 `json:"from" minimum:"1" doc:"The first audit row to deliver. A later one than the cursor skips rows."`
}

// HookTrial is the outcome of testing a hook.
type HookTrial struct {
	OK    bool   `json:"ok"`
	Error string `json:"error,omitempty"`
}
