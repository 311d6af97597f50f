package publisher

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/disk"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/policy"
	"github.com/granary/granary/publisher/internal/storage/backup"
	"github.com/granary/granary/publisher/internal/storage/layout"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
)

// task is work that only the holder of the indexes can do. A command does it as one more
// instance of a cluster, or on a folder that is free. If a service has the folder, the command
// leaves the task in tasks/ and waits for the result there, so it needs no token.
type task string

const (
	adoptKeys   task = "adopt-keys"
	collect     task = "gc"
	collectDry  task = "gc-dry-run"
	repairTrees task = "repair"

	taskPoll = 250 * time.Millisecond
)

type taskResult struct {
	Error     string          `json:"error,omitempty"`
	Collected api.Collected   `json:"collected"`
	Repaired  []api.Repaired  `json:"repaired"`
	Indexes   []api.IndexHead `json:"indexes"`
}

// Collect removes the blobs, git objects and temporary files that nothing refers to. It is
// safe while serving. With dry, it counts the blobs and files and removes nothing.
func Collect(ctx context.Context, config Config, dry bool) (api.Collected, error) {
	work := collect
	if dry {
		work = collectDry
	}
	result, err := work.runWith(ctx, config)
	return result.Collected, err
}

// Repair checks every static file against git, and writes those that differ. It is safe while serving.
func Repair(ctx context.Context, config Config) ([]api.Repaired, error) {
	result, err := repairTrees.runWith(ctx, config)
	return result.Repaired, err
}

func (s *Service) perform(ctx context.Context, work task) (result taskResult, err error) {
	switch work {
	case adoptKeys:
		err = s.hub.AdoptKeys(ctx)
	case collect, collectDry:
		result.Collected, err = s.hub.Collect(ctx, work == collectDry)
		result.Collected.Temporary = s.folder.RemoveTemps(work == collectDry)
	case repairTrees:
		for _, x := range s.hub.All() {
			report, failed := x.Repair(ctx)
			result.Repaired = append(result.Repaired, api.Repaired{Index: x.Name, Files: report.Files, Written: report.Written, Removed: report.Removed})
			err = errors.Join(err, failed)
		}
	default:
		err = errors.New("the running service is older than this command; use its granary")
	}
	for _, x := range s.hub.All() {
		result.Indexes = append(result.Indexes, backup.HeadOf(x.Tip()))
	}
	return result, err
}

func (s *Service) serveTasks(ctx context.Context) {
	dir := s.folder.Path("tasks")
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(taskPoll):
		}
		entries, _ := os.ReadDir(dir) // the first command makes the folder
		for _, entry := range entries {
			id, work, _ := strings.Cut(entry.Name(), ".")
			if id == "" || work == "done" {
				continue
			}
			result, err := s.perform(ctx, task(work))
			if ctx.Err() != nil {
				return // the command takes the folder next, and does it itself
			} else if err != nil {
				result.Error = err.Error()
			}
			data, _ := json.Marshal(result) // strings and numbers always encode
			if err := os.Remove(filepath.Join(dir, entry.Name())); err != nil {
				continue // its command has given up
			}
			if err := disk.WriteFile(filepath.Join(dir, id+".done"), data, 0o600); err != nil {
				s.log.Warn("answering a command failed", "task", work, "error", err)
			}
		}
	}
}

func (work task) runWith(ctx context.Context, config Config) (taskResult, error) {
	p, err := config.policy()
	if err == nil {
		var r *reached
		if r, err = reach(ctx, p); err == nil { // which says if there is no registry
			err = errors.Join(r.checkOwner(), r.Close())
		}
	}
	if err != nil {
		return taskResult{}, err
	}
	return work.run(ctx, p)
}

func (work task) run(ctx context.Context, p *policy.Policy) (result taskResult, err error) {
	dir, id := layout.Folder(p.Server.Data).Path("tasks"), rand.Text()
	asked, done := filepath.Join(dir, id+"."+string(work)), filepath.Join(dir, id+".done")
	defer func() { _, _ = os.Remove(asked), os.Remove(done) }() // one at most is there
	for first := true; ; first = false {
		if data, err := os.ReadFile(done); err == nil {
			if err = json.Unmarshal(data, &result); err == nil && result.Error != "" {
				err = errors.New(result.Error)
			}
			return result, err
		}
		if result, err = work.runHere(ctx, p); !errors.Is(err, disk.ErrLocked) {
			return result, err
		}
		if first {
			if err := errors.Join(os.MkdirAll(dir, 0o700), os.WriteFile(asked, nil, 0o600)); err != nil {
				return result, err
			}
		}
		select {
		case <-ctx.Done():
			return result, ctx.Err()
		case <-time.After(taskPoll / 2):
		}
	}
}

func (work task) runHere(ctx context.Context, p *policy.Policy) (result taskResult, err error) {
	s, err := idleService(p)
	if err != nil {
		return result, err
	}
	if serving, _ := disk.Locked(string(s.folder)); serving { // lockFolder meets any other error
		err = disk.ErrLocked
	} else if err = s.lockFolder(ctx); err == nil {
		err = s.openStorage(ctx)
	}
	if err == nil {
		result, err = s.perform(ctx, work)
	}
	return result, errors.Join(err, s.Close())
}

// idleService returns a service with nothing open. In a cluster it gets a folder of its own.
func idleService(p *policy.Policy) (*Service, error) {
	s := &Service{policy: p, log: slog.New(slog.DiscardHandler), folder: layout.Folder(p.Server.Data), url: publicURL(p, p.Server.Listen), stopChores: func() {}}
	if s.idle = true; !p.Cluster.On() {
		return s, nil
	}
	dir, err := os.MkdirTemp("", "granary-")
	s.folder = layout.Folder(dir)
	s.onClose(func() error { return os.RemoveAll(dir) })
	return s, err
}

// reached is a registry's stores, as a command sees them beside a running service.
type reached struct {
	*Service
	backend sequencer.Backend
	cluster *sequencer.Cluster // nil on one machine
}

func reach(ctx context.Context, p *policy.Policy) (*reached, error) {
	s, err := idleService(p)
	if err != nil {
		return nil, err
	}
	r := &reached{Service: s, backend: sequencer.Beside(s.folder)}
	if !p.Cluster.On() {
		if err := checkNotClustered(s.folder); err != nil {
			return nil, err
		}
		_, err := Data(s.folder).Indexes()
		return r, err
	}
	var names []string
	if r.cluster, err = s.connectCluster(ctx); err == nil {
		r.backend = r.cluster
		names, err = r.cluster.Indexes(ctx)
	}
	if err == nil && len(names) == 0 {
		err = index.Errorf(index.NotFound, "the cluster holds no registry; check the settings under [cluster]")
	}
	if err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return r, nil
}

// checkOwner keeps a command from leaving files that the service cannot read.
func (r *reached) checkOwner() error {
	if r.cluster == nil && !ownedByCaller(r.folder.Path("indexes")) {
		return index.Errorf(index.Forbidden, "%s belongs to another user; run this as the user that the service runs as", r.folder)
	}
	return nil
}
