package web

import (
	"context"
	"crypto/aes"
	"crypto/cipher"
	"crypto/sha256"
	"time"

	"github.com/granary/granary/index"
	"github.com/granary/granary/index/fair"
	"github.com/granary/granary/publisher/internal/storage/db"
)

// Anyone can have a form kept, so the oldest give way.
const (
	keptForClient      = 100
	keptBytesForClient = 4 << 20
	keptBytes          = 64 << 20
)

// place is a row for something that a browser's form needs again. It is in SQL, since the next
// request may reach another instance. It can hold a new token, so it is encrypted under a key
// that only the browser's cookie and form give.
type place struct {
	db     *db.DB
	id     string
	key    [sha256.Size]byte
	client string
}

func (r *Request) place(kind, name string) place {
	secret := kind + "\x00" + r.cookie(visitCookie) + "\x00" + name
	return place{
		db: r.site.DB, client: fair.Client(r.Caller.Address),
		id: string(index.Sum([]byte("id" + secret))), key: sha256.Sum256([]byte("key" + secret)),
	}
}

func (p place) cipher() (cipher.AEAD, error) {
	block, err := aes.NewCipher(p.key[:])
	if err != nil {
		return nil, err
	}
	return cipher.NewGCMWithRandomNonce(block)
}

// claim reports whether the place was free.
func (p place) claim(ctx context.Context, lasts time.Duration) (claimed bool, err error) {
	now := time.Now()
	err = p.db.WriteLazily(ctx, func(tx db.Querier) error {
		if _, err := tx.Exec(ctx, `DELETE FROM forms WHERE expires <= ?`, now.Unix()); err != nil {
			return err
		}
		added, err := tx.Exec(ctx, `INSERT INTO forms (id, client, content, size, expires) VALUES (?, ?, ?, 0, ?) ON CONFLICT DO NOTHING`,
			p.id, p.client, []byte{0}, now.Add(lasts).Unix())
		claimed = added > 0
		return err
	})
	return claimed, err
}

// fill stores the content of a claimed place.
func (p place) fill(ctx context.Context, content []byte) error {
	aead, err := p.cipher()
	if err != nil {
		return err
	}
	sealed := aead.Seal(nil, nil, content, nil)
	return p.db.WriteLazily(ctx, func(tx db.Querier) error {
		if _, err := tx.Exec(ctx, `UPDATE forms SET content = ?, size = ? WHERE id = ?`, sealed, len(sealed), p.id); err != nil {
			return err
		}
		if _, err := tx.Exec(ctx, `DELETE FROM forms WHERE number IN (SELECT number FROM
			(SELECT number, count(*) OVER newer AS places, sum(size) OVER newer AS bytes
			FROM forms WHERE client = ? WINDOW newer AS (ORDER BY number DESC)) kept
			WHERE places > ? OR bytes > ?)`, p.client, keptForClient, keptBytesForClient); err != nil {
			return err
		}
		_, err := tx.Exec(ctx, `DELETE FROM forms WHERE (SELECT sum(size) FROM forms) > ?
			AND client = (SELECT client FROM forms GROUP BY client ORDER BY sum(size) DESC LIMIT 1)`, keptBytes)
		return err
	})
}

func (p place) free(ctx context.Context) error {
	return p.db.WriteLazily(ctx, func(tx db.Querier) error {
		_, err := tx.Exec(ctx, `DELETE FROM forms WHERE id = ?`, p.id)
		return err
	})
}

// read returns no content for a place that is claimed and not yet filled.
func (p place) read(ctx context.Context) (content []byte, claimed bool, err error) {
	var sealed []byte
	var size int
	claimed, err = db.One(ctx, p.db, `SELECT content, size FROM forms WHERE id = ? AND expires > ?`, p.id, time.Now().Unix()).
		Scan(&sealed, &size)
	if err != nil || size == 0 {
		return nil, claimed, err
	}
	aead, err := p.cipher()
	if err != nil {
		return nil, true, err
	}
	content, err = aead.Open(nil, nil, sealed, nil)
	return content, true, err
}
