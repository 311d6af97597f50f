// Package access calls every route as every kind of caller. Each area's file holds its rows;
// a route of /api/openapi.json that has no row fails the test.
package access
