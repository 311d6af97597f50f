// Package index is granary's model, free of I/O: the records of packages, the
// settings and head of an index, and the operations that change them.
//
// [Change.Apply] is the one function that applies an operation or refuses it.
// The service calls it to write history, and verify calls it to replay history,
// so whatever it refuses cannot stand in an index that verifies.
//
// Values reached through a [State] are shared between goroutines and never
// modified: copy before changing. docs/format.md gives the stored bytes.
package index
