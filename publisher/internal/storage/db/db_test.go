package db

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/pressly/goose/v3"

	"github.com/granary/granary/signer"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func run(t *testing.T, path, script string) {
	t.Helper()
	pool, err := sql.Open("sqlite", path)
	must(t, err)
	_, err = pool.Exec(script)
	must(t, errors.Join(err, pool.Close()))
}

func TestMigrationsBackUpFirstAndRefuseNewerData(t *testing.T) {
	path, ctx := filepath.Join(t.TempDir(), "a folder's ?#%.db"), t.Context()
	plain := sqliteSource(path)
	const before = 5
	list, err := migrations(goose.DialectSQLite3)
	must(t, err)
	pool, err := sql.Open("sqlite", plain)
	must(t, err)
	older, err := goose.NewProvider(goose.DialectSQLite3, pool, nil,
		goose.WithGoMigrations(list[:before]...), goose.WithDisableGlobalRegistry(true))
	must(t, err)
	_, err = older.Up(ctx)
	must(t, errors.Join(err, pool.Close()))
	run(t, plain, `INSERT INTO dropped_blobs VALUES ('kept')`)

	database, err := OpenSQLite(ctx, path)
	must(t, err)
	kept, err := Column[string](ctx, database, `SELECT digest FROM dropped_blobs WHERE NOT EXISTS (SELECT 1 FROM refs)`)
	must(t, errors.Join(err, database.Close()))
	if !slices.Equal(kept, []string{"kept"}) {
		t.Errorf("after the migration: %v", kept)
	}
	// The copy has the old rows, and not yet the new table.
	run(t, sqliteSource(fmt.Sprint(path, ".version-", before)), `DELETE FROM dropped_blobs; CREATE TABLE refs (a)`)

	run(t, plain, `INSERT INTO goose_db_version (version_id, is_applied) VALUES (9999, 1)`)
	if _, err := OpenSQLite(ctx, path); !errors.Is(err, signer.ErrNewerFormat) || !strings.Contains(err.Error(), "9999") {
		t.Errorf("a newer database gives %v", err)
	}
}

func TestLocksExcludeEachOther(t *testing.T) {
	database, ctx := &DB{new(sqlite)}, t.Context()
	first, _ := database.AcquireShared(ctx, "a")
	second, _ := database.AcquireShared(ctx, "a")
	ended, cancel := context.WithCancel(ctx)
	cancel()
	for _, holder := range []*Lease{first, second} {
		_, free, _ := database.TryLock(ctx, "a")
		if _, err := database.Lock(ended, "a"); free || err == nil {
			t.Fatal("a shared lock lets an exclusive one in")
		}
		must(t, holder.Release())
		must(t, holder.Release())
	}
	for _, name := range []string{"a", "b"} {
		if _, free, _ := database.TryLock(ctx, name); !free {
			t.Errorf("%s is taken", name)
		}
	}
}

func FuzzNumbered(f *testing.F) {
	for query, want := range map[string]string{
		`a = ? AND b = ?`:                  `a = $1 AND b = $2`,
		`'?' || ? || "?" || 'it''s ?' = ?`: `'?' || $1 || "?" || 'it''s ?' = $2`,
		`a LIKE ? ESCAPE '\' AND ?`:        `a LIKE $1 ESCAPE '\' AND $2`,
	} {
		f.Add(query)
		if numbered(query) != want {
			f.Errorf("%s becomes %s", query, numbered(query))
		}
	}
	f.Fuzz(func(t *testing.T, query string) {
		if once := numbered(query); numbered(once) != once {
			t.Errorf("%q leaves a parameter in %q", query, once)
		}
	})
}
