// Package accounts tests logins, identities, tokens and administration on the real binary.
package accounts
