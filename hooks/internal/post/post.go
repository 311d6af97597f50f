// Package post sends requests to addresses whose paths and queries may be secrets.
package post

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"time"
)

// Client follows no redirect, which would lose the body or take credentials elsewhere.
var Client = &http.Client{
	Timeout:       30 * time.Second,
	CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
}

// CheckURL refuses anything but an http or https URL without credentials.
func CheckURL(address string) error {
	u, err := url.Parse(address)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" || u.User != nil {
		return errors.New("the URL must start with https:// or http://, and hold no credentials; those have settings of their own")
	}
	return nil
}

// JSON sends a request with a JSON body, and fails unless the status is 2xx. Its errors
// name only the host.
func JSON(request *http.Request) error {
	request.Header.Set("Content-Type", "application/json")
	request.Header.Set("User-Agent", "granary")
	response, err := Client.Do(request)
	if failure, ok := errors.AsType[*url.Error](err); ok {
		return fmt.Errorf("cannot reach %s: %w", request.URL.Host, failure.Err)
	}
	if err != nil {
		return err
	}
	defer response.Body.Close()
	_, _ = io.CopyN(io.Discard, response.Body, 64<<10) // so that the connection is used again
	if code := response.StatusCode; code/100 != 2 {
		return fmt.Errorf("%s answered %d %s", request.URL.Host, code, http.StatusText(code))
	}
	return nil
}
