// Package conformance holds every ecosystem in the list to the same behaviour, on the real
// binary. An ecosystem gives it only samples, in samples_test.go. Where one lacks a feature,
// its optional interfaces decide what a case expects.
package conformance
