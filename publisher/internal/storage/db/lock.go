package db

import (
	"context"
	"sync"
)

// KeysLock names the lock that is held while a key or a trust root is added to the vault.
const KeysLock = "keys"

type lockMode int

const (
	exclusive lockMode = iota
	shared
	exclusiveIfFree
)

// Lease is a lock that is held. In a cluster it is lost if its holder dies, freezes or
// loses its connection, so what it guards must also stand a second holder.
type Lease struct {
	held    func() error
	release func() error
}

// Held fails once the lock is lost.
func (l *Lease) Held() error { return l.held() }

// Release fails if the lock was lost before. Calling it again does nothing more.
func (l *Lease) Release() error { return l.release() }

// Acquire waits for a named lock that holds across all instances.
func (d *DB) Acquire(ctx context.Context, name string) (*Lease, error) {
	return d.acquire(ctx, name, exclusive)
}

// AcquireShared is [DB.Acquire] for holders that do not exclude each other.
func (d *DB) AcquireShared(ctx context.Context, name string) (*Lease, error) {
	return d.acquire(ctx, name, shared)
}

// Lock is [DB.Acquire] for those who need not know if they lost it.
func (d *DB) Lock(ctx context.Context, name string) (unlock func(), err error) {
	lease, err := d.acquire(ctx, name, exclusive)
	return func() { _ = lease.Release() }, err
}

// TryLock is [DB.Lock] without waiting.
func (d *DB) TryLock(ctx context.Context, name string) (unlock func(), ok bool, err error) {
	lease, err := d.acquire(ctx, name, exclusiveIfFree)
	return func() { _ = lease.Release() }, lease != nil, err
}

// localLocks is the locks of a database that one process has to itself.
type localLocks struct {
	mu    sync.Mutex
	taken map[string]*localLock
}

type localLock struct {
	holders int
	shared  bool
	freed   chan struct{}
}

func (l *localLocks) acquire(ctx context.Context, name string, mode lockMode) (*Lease, error) {
	for {
		l.mu.Lock()
		if l.taken == nil {
			l.taken = map[string]*localLock{}
		}
		lock := l.taken[name]
		if lock == nil {
			lock = &localLock{shared: mode == shared, freed: make(chan struct{})}
			l.taken[name] = lock
		}
		got := lock.holders == 0 || lock.shared && mode == shared
		if got {
			lock.holders++
		}
		l.mu.Unlock()
		if got {
			release := sync.OnceValue(func() error {
				l.drop(name)
				return nil
			})
			return &Lease{held: func() error { return nil }, release: release}, nil
		}
		if mode == exclusiveIfFree {
			return nil, nil
		}
		select {
		case <-lock.freed:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

func (l *localLocks) drop(name string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	lock := l.taken[name]
	lock.holders--
	if lock.holders == 0 {
		delete(l.taken, name)
		close(lock.freed)
	}
}
