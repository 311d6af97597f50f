// Package console tests, in Chromium, the pages for logins, accounts, indexes, approvals and administration.
package console
