// Package operations tests the cluster, backups, the recovery from each loss, and key rotation.
package operations
