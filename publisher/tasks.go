package publisher

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/granary/granary/index/disk"
	"github.com/granary/granary/publisher/api"
	"github.com/granary/granary/publisher/internal/policy"
	"github.com/granary/granary/publisher/internal/storage/backup"
	"github.com/granary/granary/publisher/internal/storage/layout"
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
			repaired := api.Repaired{Index: x.Name, Files: report.Files, Written: report.Written, Removed: report.Removed}
			result.Repaired = append(result.Repaired, repaired)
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
	if err != nil {
		return taskResult{}, err
	}
	r, err := attach(ctx, p) // which says if there is no registry
	if err != nil {
		return taskResult{}, err
	}
	err = r.checkOwner()
	if err := errors.Join(err, r.Close()); err != nil {
		return taskResult{}, err
	}
	return work.run(ctx, p)
}

func (work task) run(ctx context.Context, p *policy.Policy) (result taskResult, err error) {
	dir := layout.Folder(p.Server.Data).Path("tasks")
	id := rand.Text()
	asked := filepath.Join(dir, id+"."+string(work))
	done := filepath.Join(dir, id+".done")
	defer func() { // one at most is there
		_ = os.Remove(asked)
		_ = os.Remove(done)
	}()
	for first := true; ; first = false {
		if data, err := os.ReadFile(done); err == nil {
			err = json.Unmarshal(data, &result)
			if err == nil && result.Error != "" {
				err = errors.New(result.Error)
			}
			return result, err
		}
		result, err = work.runHere(ctx, p)
		if !errors.Is(err, disk.ErrLocked) {
			return result, err
		}
		if first {
			if err := os.MkdirAll(dir, 0o700); err != nil {
				return result, err
			}
			if err := os.WriteFile(asked, nil, 0o600); err != nil {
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
	defer func() { err = errors.Join(err, s.Close()) }()
	if serving, _ := disk.Locked(string(s.folder)); serving { // lockFolder meets any other error
		return result, disk.ErrLocked
	}
	if err := s.lockFolder(ctx); err != nil {
		return result, err
	}
	if err := s.openStorage(ctx); err != nil {
		return result, err
	}
	return s.perform(ctx, work)
}
