package publisher

import (
	"context"
	"os"

	"github.com/granary/granary/index/disk"
	"github.com/granary/granary/publisher/internal/db"
	"github.com/granary/granary/publisher/internal/sequencer"
)

// openStorage opens the database and the indexes.
func (s *Service) openStorage(ctx context.Context) (err error) {
	if s.db, err = db.OpenSQLite(ctx, s.folder.Database()); err != nil {
		return err
	}
	s.onClose(s.db.Close)
	backend, err := sequencer.OpenLocal(s.folder)
	if err != nil {
		return err
	}
	if s.hub, err = sequencer.Open(ctx, s.hubOptions(backend)); err != nil {
		return err
	}
	s.onClose(func() error { return s.hub.Close(context.WithoutCancel(ctx)) })
	if noted, _ := os.ReadFile(s.folder.BaseURL()); string(noted) != s.hub.BaseURL {
		return disk.WriteFile(s.folder.BaseURL(), []byte(s.hub.BaseURL), 0o600)
	}
	return nil
}
