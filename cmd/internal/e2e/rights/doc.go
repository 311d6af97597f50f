// Package rights tests that nobody captures another's name, and that each rule holds on every route.
package rights
