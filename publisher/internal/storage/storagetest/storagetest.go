// Package storagetest opens a registry's storage on a temporary folder, for tests.
package storagetest

import (
	"context"
	"log/slog"
	"testing"

	"github.com/granary/granary/index/blob"
	"github.com/granary/granary/publisher/internal/storage/catalog"
	"github.com/granary/granary/publisher/internal/storage/db"
	"github.com/granary/granary/publisher/internal/storage/layout"
	"github.com/granary/granary/publisher/internal/storage/local"
	"github.com/granary/granary/publisher/internal/storage/secrets"
	"github.com/granary/granary/publisher/internal/storage/sequencer"
)

// BaseURL is what the static trees are made for.
const BaseURL = "https://packages.example.com"

// Storage is what the service keeps on one machine.
type Storage struct {
	DB      *db.DB
	Hub     *sequencer.Hub
	Blobs   blob.Store
	Staging blob.Store
	Secrets secrets.Sealer
	Folder  layout.Folder
}

// Open makes a registry with new keys and an empty index main, and closes it when the test
// ends. Its hub runs no chores, so it makes only the commits that the test asks for.
func Open(t testing.TB) *Storage {
	t.Helper()
	folder := layout.Folder(t.TempDir())
	must(t, folder.Prepare())
	database, err := db.OpenSQLite(t.Context(), folder.Database())
	must(t, err)
	t.Cleanup(func() { must(t, database.Close()) })
	backend, err := local.Open(folder)
	must(t, err)
	hub, err := sequencer.Open(t.Context(), sequencer.Options{
		Backend: neverReopened{backend},
		Catalog: catalog.Catalog{DB: database},
		BaseURL: BaseURL,
		Log:     slog.New(slog.DiscardHandler),
		Idle:    true,
	})
	must(t, err)
	t.Cleanup(func() { must(t, hub.Close(context.Background())) })
	return &Storage{
		DB:      database,
		Hub:     hub,
		Blobs:   backend.Blobs(),
		Staging: backend.Staging(),
		Secrets: secrets.NewSealer(backend.Vault(), database),
		Folder:  folder,
	}
}

// neverReopened notes no clean stop, which would wait for everything on the disk.
type neverReopened struct{ sequencer.Backend }

func (neverReopened) NoteCleanStop(context.Context, map[string]string) error { return nil }

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
