package db

import (
	"cmp"
	"context"
	"crypto/sha256"
	"database/sql"
	"database/sql/driver"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
	"unicode/utf8"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/pressly/goose/v3"

	"github.com/granary/granary/index"
)

const (
	readers = 12 // connections of one instance; locks and the writer have their own
	// An instance that is silent for this long loses its locks.
	silence   = 30 * time.Second
	heartbeat = silence / 6
)

type postgres struct {
	rebinding // on the readers
	readers   *sql.DB
	// holders has no limit, or those who wait for a lock could starve its holder.
	holders *sql.DB
	turn    sync.Mutex // so that waiting writes take no connection each
}

// OpenPostgres connects to a database by its URL, and migrates it.
func OpenPostgres(ctx context.Context, url string) (*DB, error) { return openPostgres(ctx, url, true) }

// AttachPostgres is [OpenPostgres] for a tool beside running instances: it migrates nothing.
func AttachPostgres(ctx context.Context, url string) (*DB, error) {
	return openPostgres(ctx, url, false)
}

func openPostgres(ctx context.Context, url string, upgrade bool) (*DB, error) {
	config, err := pgx.ParseConfig(url)
	if err != nil { // whose text may quote the password
		return nil, errors.New("cluster.database cannot be read; write postgres://USER:PASSWORD@HOST:PORT/NAME, " +
			"with the password percent-encoded, and check any certificate files that it names")
	}
	config.ConnectTimeout = cmp.Or(config.ConnectTimeout, 10*time.Second)
	// So that a server which vanishes without a word is given up in half a minute.
	probes := net.KeepAliveConfig{Enable: true, Idle: 10 * time.Second, Interval: 5 * time.Second, Count: 4}
	config.DialFunc = (&net.Dialer{Timeout: config.ConnectTimeout, KeepAliveConfig: probes}).DialContext
	p := &postgres{readers: stdlib.OpenDB(*config), holders: stdlib.OpenDB(*config)}
	p.on = p.readers
	p.readers.SetMaxOpenConns(readers)
	p.readers.SetMaxIdleConns(readers)
	p.holders.SetMaxIdleConns(8)
	var backUp func(int64) error
	if upgrade {
		backUp = func(version int64) error { return p.backUp(ctx, version) }
	}
	lease, err := p.acquire(ctx, "migrations", exclusive)
	if err == nil {
		err = migrate(ctx, p.readers, goose.DialectPostgres, backUp)
		err = errors.Join(err, lease.Release())
	}
	if err != nil {
		address := net.JoinHostPort(config.Host, strconv.Itoa(int(config.Port)))
		return nil, errors.Join(fmt.Errorf("PostgreSQL at %s: %w", address, err), p.close())
	}
	return &DB{p}, nil
}

// backUp copies every table into a schema named after the version.
func (p *postgres) backUp(ctx context.Context, version int64) error {
	return p.write(ctx, true, func(tx Querier) error {
		tables, err := Column[string](ctx, tx, `SELECT tablename::text FROM pg_tables WHERE schemaname = current_schema()`)
		if err != nil {
			return err
		}
		script := fmt.Sprintf("DROP SCHEMA IF EXISTS granary_version_%d CASCADE; CREATE SCHEMA granary_version_%[1]d;", version)
		for _, table := range tables {
			script += fmt.Sprintf("CREATE TABLE granary_version_%d.%s AS TABLE %[2]s;", version, quote(table))
		}
		_, err = tx.Exec(ctx, script)
		return err
	})
}

func lockKey(name string) int64 {
	sum := sha256.Sum256([]byte("granary " + name))
	return int64(binary.BigEndian.Uint64(sum[:]) >> 1)
}

// begin starts a transaction. It passes
// over connections that died with a restart of the server.
func (p *postgres) begin(ctx context.Context) (tx *sql.Tx, err error) {
	for range 10 {
		// A statement must see all that was committed before it, whatever the server's default.
		tx, err = p.holders.BeginTx(context.WithoutCancel(ctx), &sql.TxOptions{Isolation: sql.LevelReadCommitted})
		if err == nil {
			return tx, nil
		}
		if _, down := errors.AsType[*pgconn.ConnectError](err); down {
			break
		}
	}
	return nil, explain(err)
}

var giveUpWhenSilent = fmt.Sprintf("SET LOCAL idle_in_transaction_session_timeout = %d;", silence.Milliseconds())

func (p *postgres) write(ctx context.Context, durable bool, run func(Querier) error) error {
	p.turn.Lock()
	defer p.turn.Unlock()
	tx, err := p.begin(ctx)
	if err != nil {
		return err
	}
	defer tx.Rollback() //nolint:errcheck // it fails after a commit
	start := giveUpWhenSilent
	if !durable {
		start += "SET LOCAL synchronous_commit = off;"
	}
	if _, err := tx.Exec(fmt.Sprintf("%s SELECT pg_advisory_xact_lock(%d)", start, lockKey("write"))); err != nil {
		return explain(err)
	}
	if err := run(rebinding{tx}); err != nil {
		return err
	}
	return explain(tx.Commit())
}

func (p *postgres) snapshot(ctx context.Context, run func(Querier) error) error {
	tx, err := p.holders.BeginTx(ctx, &sql.TxOptions{Isolation: sql.LevelRepeatableRead, ReadOnly: true})
	if err != nil {
		return explain(err)
	}
	err = run(rebinding{tx})
	return errors.Join(err, tx.Rollback())
}

// acquire holds the lock in a transaction of its own, which ends with its connection.
func (p *postgres) acquire(ctx context.Context, name string, mode lockMode) (*Lease, error) {
	tx, err := p.begin(ctx)
	if err != nil {
		return nil, err
	}
	got := true
	key := lockKey("lock " + name)
	switch mode {
	case exclusive:
		_, err = tx.ExecContext(ctx, fmt.Sprintf("%s SELECT pg_advisory_xact_lock(%d)", giveUpWhenSilent, key))
	case shared:
		_, err = tx.ExecContext(ctx, fmt.Sprintf("%s SELECT pg_advisory_xact_lock_shared(%d)", giveUpWhenSilent, key))
	case exclusiveIfFree:
		_, err = tx.ExecContext(ctx, giveUpWhenSilent)
		if err == nil {
			err = tx.QueryRowContext(ctx, "SELECT pg_try_advisory_xact_lock($1)", key).Scan(&got)
		}
	}
	if err != nil || !got {
		_ = tx.Rollback() // the connection is dropped if this fails
		return nil, explain(err)
	}
	held := func() error {
		ctx, cancel := context.WithTimeout(context.Background(), silence)
		defer cancel()
		_, err := tx.ExecContext(ctx, "SELECT 1")
		return lost(name, err)
	}
	released := make(chan struct{})
	go func() {
		for {
			select {
			case <-released:
				return
			case <-time.After(heartbeat):
				_ = held() // its holder finds out by asking
			}
		}
	}()
	return &Lease{held: held, release: sync.OnceValue(func() error {
		close(released)
		return lost(name, tx.Commit()) // unlike a rollback, it fails if the transaction did
	})}, nil
}

func lost(name string, err error) error {
	if err == nil {
		return nil
	}
	return unavailable(fmt.Errorf("the lock %q was lost: %w", name, err))
}

func (p *postgres) close() error { return errors.Join(p.readers.Close(), p.holders.Close()) }

func unavailable(err error) error {
	const message = "the registry cannot reach its database; try again"
	return errors.Join(&index.Error{Code: index.Unavailable, RetryAfter: time.Second, Message: message}, err)
}

// explain tells a database that is away, which callers can wait out, from a faulty statement.
func explain(err error) error {
	if err == nil {
		return nil
	}
	if refusal, answered := errors.AsType[*pgconn.PgError](err); answered {
		// Connection failures, lack of resources, and shutdowns.
		if !slices.Contains([]string{"08", "53", "57"}, refusal.Code[:min(2, len(refusal.Code))]) {
			return err
		}
		return unavailable(err)
	}
	_, network := errors.AsType[net.Error](err)
	cutOff := errors.Is(err, driver.ErrBadConn) || errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, io.EOF)
	if network || cutOff || pgconn.SafeToRetry(err) {
		return unavailable(err)
	}
	return err
}

// rebinding gives PostgreSQL the queries that were written for both databases. As in
// SQLite, they run to their end whatever the context says, but for a query with a deadline.
type rebinding struct {
	on interface {
		Exec(query string, args ...any) (sql.Result, error)
		QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error)
	}
}

func (r rebinding) Exec(_ context.Context, query string, args ...any) (int64, error) {
	result, err := r.on.Exec(numbered(query), storable(args)...)
	if err != nil {
		return 0, explain(err)
	}
	return result.RowsAffected()
}

func (r rebinding) Query(ctx context.Context, query string, args ...any) (*sql.Rows, error) {
	if _, timed := ctx.Deadline(); !timed {
		ctx = context.Background()
	}
	rows, err := r.on.QueryContext(ctx, numbered(query), storable(args)...)
	return rows, explain(err)
}

// numbered turns each ? outside quotes into $1, $2 and so on.
func numbered(query string) string {
	out := make([]byte, 0, len(query)+16)
	var count int64
	var quoted byte
	for _, c := range []byte(query) {
		switch {
		case c == quoted:
			quoted = 0
		case quoted == 0 && (c == '\'' || c == '"'):
			quoted = c
		case quoted == 0 && c == '?':
			count++
			out = strconv.AppendInt(append(out, '$'), count, 10)
			continue
		}
		out = append(out, c)
	}
	return string(out)
}

// storable replaces what PostgreSQL refuses in text, NUL and broken UTF-8, so that
// looking for such a name finds nothing and does not fail.
func storable(args []any) []any {
	for i, arg := range args {
		if value := reflect.ValueOf(arg); value.Kind() == reflect.String {
			if text := value.String(); !utf8.ValidString(text) || strings.Contains(text, "\x00") {
				args = slices.Clone(args)
				args[i] = strings.ToValidUTF8(strings.ReplaceAll(text, "\x00", "\uFFFD"), "\uFFFD")
			}
		}
	}
	return args
}
