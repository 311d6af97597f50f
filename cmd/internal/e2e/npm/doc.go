// Package npm tests the npm format with the real npm, pnpm and Yarn.
package npm
