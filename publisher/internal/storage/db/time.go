package db

import (
	"database/sql"
	"time"
)

// Seconds is a time as the database keeps it. The zero time is 0.
func Seconds(t time.Time) int64 {
	if t.IsZero() {
		return 0
	}
	return t.Unix()
}

// Time scans a column that [Seconds] wrote.
func Time(into *time.Time) sql.Scanner { return timeColumn{into} }

type timeColumn struct{ into *time.Time }

func (c timeColumn) Scan(value any) error {
	var seconds sql.NullInt64
	err := seconds.Scan(value)
	*c.into = time.Time{}
	if seconds.Int64 != 0 {
		*c.into = time.Unix(seconds.Int64, 0).UTC()
	}
	return err
}
