// Package structure holds the tests that keep the source tree to its design.
package structure
