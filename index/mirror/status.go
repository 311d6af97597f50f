package mirror

import (
	"encoding/json"
	"errors"
	"maps"
	"os"
	"slices"
	"time"

	"github.com/granary/granary/index/disk"
)

// Status is how a mirror stood after its last round. It is also status.json in its folder.
type Status struct {
	// Problem is a failure that is not of one index, such as a source out of reach.
	Problem string        `json:"problem,omitempty"`
	Indexes []IndexStatus `json:"indexes"`
}

// IndexStatus is the state of an index that a mirror serves. Its serial is 0 before the first.
type IndexStatus struct {
	Index   string    `json:"index"`
	Private bool      `json:"private,omitempty"`
	Serial  int64     `json:"serial"`
	Commit  string    `json:"commit,omitempty"`
	Expires time.Time `json:"expires,omitzero"`
	Problem string    `json:"problem,omitempty"`
	// Refused means that the source's newest commit failed verification, or needs a newer granary.
	Refused bool `json:"refused,omitempty"`
}

// Status returns the outcome of the last round.
func (m *Mirror) Status() Status { return *m.status.Load() }

func describe(err error) string {
	if err == nil {
		return ""
	}
	return err.Error()
}

func (m *Mirror) publishStatus() *Status {
	status := &Status{Problem: describe(m.problems[""]), Indexes: []IndexStatus{}}
	for _, r := range m.all() {
		entry := IndexStatus{Index: r.name, Problem: describe(m.problems[r.name]), Refused: r.refusal != nil}
		if s := r.served.Load(); s != nil {
			entry.Private = s.tip.Settings().Private
			entry.Serial = s.tip.Head.Serial
			entry.Commit = s.tip.Commit
			entry.Expires = s.tip.Head.Expires
		}
		status.Indexes = append(status.Indexes, entry)
	}
	m.status.Store(status)
	return status
}

// noteProblems logs what changed since the last round, and returns all that is wrong.
func (m *Mirror) noteProblems(problems map[string]error) (all error) {
	for _, r := range m.all() { // a refusal stands while the source is out of reach
		if r.refusal != nil && problems[r.name] == nil {
			problems[r.name] = m.problems[r.name]
		}
	}
	for _, name := range slices.Sorted(maps.Keys(problems)) {
		if problem := problems[name]; problem != nil && describe(problem) != describe(m.problems[name]) {
			m.options.Log.Error(problem.Error())
		}
		all = errors.Join(all, problems[name])
	}
	if all == nil && errors.Join(slices.Collect(maps.Values(m.problems))...) != nil {
		m.options.Log.Info("following again")
	}
	m.problems = problems
	data, _ := json.MarshalIndent(m.publishStatus(), "", "  ") // strings and numbers always encode
	if noted, _ := os.ReadFile(m.folder.path("status.json")); string(noted) != string(data)+"\n" {
		all = errors.Join(all, disk.WriteFile(m.folder.path("status.json"), append(data, '\n'), 0o600))
	}
	return all
}
