// Package releases tests transactions, approvals and maintainers' signatures on the real binary.
package releases
