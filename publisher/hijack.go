package publisher

// NoteStatus is for a route that took the connection over and wrote its own status line,
// which the log and the metrics would otherwise count as 200.
func (e *exchange) NoteStatus(status int) { e.status = status }
