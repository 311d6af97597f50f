// Package pages tests the home, search, package and status pages in Chromium, on the service and on nginx.
package pages
