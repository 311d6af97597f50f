package web

import "github.com/granary/granary/publisher/internal/http/request"

// Explain is for a page that shows an error in its own way. It gives the answer the error's
// status, and returns the message as a sentence.
func (r *Request) Explain(err error) string {
	refusal := request.Explain(r.site.Log, err)
	refusal.SetHeaders(r.W.Header())
	message := sentence(refusal.Message)
	r.status = refusal.Status
	if r.refusal != nil && r.refusal.message == message {
		r.refusal = nil // once is enough
	}
	return message
}
