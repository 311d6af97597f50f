package db

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"runtime"
	"sync"

	"github.com/pressly/goose/v3"
	_ "modernc.org/sqlite" // the driver
)

type sqlite struct {
	*statements // on the readers
	readers     *sql.DB
	writers     *sql.DB

	turn    sync.Mutex // SQLite's own way to wait is to sleep
	conn    *sql.Conn
	tx      *statements
	durable bool

	localLocks
}

// sqliteSource names a file for the driver.
func sqliteSource(path string) string {
	return "file:" + (&url.URL{Path: filepath.ToSlash(path)}).EscapedPath() + "?_pragma=busy_timeout(30000)&_pragma=foreign_keys(1)"
}

// CopySQLite writes a consistent copy of a database file that may be in use, of any version.
func CopySQLite(ctx context.Context, from, to string) error {
	if _, err := os.Stat(from); err != nil {
		return err
	}
	pool, err := sql.Open("sqlite", sqliteSource(from))
	if err != nil {
		return err
	}
	err = os.WriteFile(to, nil, 0o600)
	if err == nil {
		_, err = pool.ExecContext(ctx, "VACUUM INTO ?", to)
	}
	return errors.Join(err, pool.Close())
}

// OpenSQLite opens or makes a database file, and migrates it.
func OpenSQLite(ctx context.Context, path string) (*DB, error) {
	// Made here, so that SQLite's own files inherit the permissions.
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o600)
	if err == nil {
		err = file.Close()
	}
	if err != nil && !errors.Is(err, os.ErrExist) {
		return nil, err
	}
	source := sqliteSource(path)
	s := &sqlite{durable: true}
	const forWriting = "&_pragma=journal_mode(wal)&_pragma=synchronous(full)&_pragma=cache_size(-8192)&_txlock=immediate"
	s.writers, err = sql.Open("sqlite", source+forWriting)
	if err != nil {
		return nil, err
	}
	s.readers, err = sql.Open("sqlite", source+"&_pragma=query_only(1)")
	if err != nil {
		return nil, errors.Join(err, s.writers.Close())
	}
	s.readers.SetMaxIdleConns(4 + 2*runtime.NumCPU())
	s.readers.SetMaxOpenConns(4 + 2*runtime.NumCPU())
	s.statements = &statements{prepare: s.readers.PrepareContext}
	backUp := func(version int64) error { return CopySQLite(ctx, path, fmt.Sprintf("%s.version-%d", path, version)) }
	err = migrate(ctx, s.writers, goose.DialectSQLite3, backUp)
	if err == nil {
		s.conn, err = s.writers.Conn(ctx)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("%s: %w", path, err), s.readers.Close(), s.writers.Close())
	}
	s.tx = &statements{prepare: s.conn.PrepareContext}
	return &DB{s}, nil
}

func (s *sqlite) write(ctx context.Context, durable bool, run func(Querier) error) (err error) {
	s.turn.Lock()
	defer s.turn.Unlock()
	if durable != s.durable {
		level := "normal"
		if durable {
			level = "full"
		}
		if _, err := s.conn.ExecContext(context.WithoutCancel(ctx), "PRAGMA synchronous = "+level); err != nil {
			return err
		}
		s.durable = durable
	}
	if _, err := s.tx.Exec(ctx, "BEGIN IMMEDIATE"); err != nil {
		return err
	}
	committed := false
	defer func() {
		if !committed {
			_, _ = s.tx.Exec(ctx, "ROLLBACK") // it fails if SQLite has rolled back by itself
		}
	}()
	err = run(s.tx)
	if err == nil {
		_, err = s.tx.Exec(ctx, "COMMIT")
	}
	committed = err == nil
	return err
}

func (s *sqlite) snapshot(ctx context.Context, run func(Querier) error) error {
	tx, err := s.readers.BeginTx(ctx, &sql.TxOptions{ReadOnly: true})
	if err != nil {
		return err
	}
	err = run(&statements{prepare: tx.PrepareContext})
	return errors.Join(err, tx.Rollback())
}

func (s *sqlite) close() error {
	s.turn.Lock()
	defer s.turn.Unlock()
	s.release()
	s.tx.release()
	return errors.Join(s.readers.Close(), s.conn.Close(), s.writers.Close())
}

// statements prepares each query once. They run to their end whatever the context
// says: all are short, and watching a context costs a goroutine for each.
type statements struct {
	prepare func(context.Context, string) (*sql.Stmt, error)
	known   sync.Map
}

func (s *statements) statement(query string) (*sql.Stmt, error) {
	if known, found := s.known.Load(query); found {
		return known.(*sql.Stmt), nil
	}
	statement, err := s.prepare(context.Background(), query)
	if err != nil {
		return nil, err
	}
	known, raced := s.known.LoadOrStore(query, statement)
	if raced {
		err = statement.Close()
	}
	return known.(*sql.Stmt), err
}

func (s *statements) release() {
	for _, statement := range s.known.Range {
		_ = statement.(*sql.Stmt).Close() // its connection closes next
	}
}

func (s *statements) Exec(_ context.Context, query string, args ...any) (int64, error) {
	statement, err := s.statement(query)
	if err != nil {
		return 0, err
	}
	result, err := statement.Exec(args...)
	if err != nil {
		return 0, err
	}
	return result.RowsAffected()
}

func (s *statements) Query(_ context.Context, query string, args ...any) (*sql.Rows, error) {
	statement, err := s.statement(query)
	if err != nil {
		return nil, err
	}
	return statement.Query(args...)
}
